"""A batch of simulations behind one compiled call. The single environment is a batch of one."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Env
from gymnasium.vector import VectorEnv

from mess_env.actions import DISCRETE, FULL, Actions, decode, request_repairs, write_mask
from mess_env.case import Case, Disaster
from mess_env.case.recording import to_disaster, to_faults, to_timeline
from mess_env.case.timeline import Faults, Moment, Timeline, nominal_timeline, repeat, take
from mess_env.disaster_model import DisasterModel
from mess_env.jit import BoolArray, FloatArray, inlined, kernel, specialised
from mess_env.jit.intrinsics import prefetch, take_next
from mess_env.loading import load_disaster
from mess_env.numerics.vectors import copy_into
from mess_env.observations import observation_space
from mess_env.observations.flat import (
    ObservationBuffers,
    Scales,
    find_scales,
    new_observation_buffers,
    observe,
)
from mess_env.observations.physical import dict_observations
from mess_env.observations.storm import observe_storm
from mess_env.simulator import step
from mess_env.simulator.crews import CrewWorkspace, new_crew_workspace, reset_repairs, run_crews
from mess_env.simulator.futures import draw_new_faults, draw_timeline, faults_of, redraw_work, require_model
from mess_env.simulator.sampling import Belief, draw_faults, draw_work, following_key, one_of, prior
from mess_env.simulator.state import (
    BREAKDOWN,
    Decision,
    State,
    Workspace,
    new_decision,
    new_states,
    new_workspace,
    roads_of,
    select,
)
from mess_env.simulator.system import System, build_system

# What to do with an environment. They can be combined, and run in this order.
NEXT_KEY, RESET, COMMIT, DISPATCH = 1, 2, 4, 8
_SEEDS = 1 << 63
_PADDED = 16  # keeps the threads' counters in separate cache lines
_MOST_HELD_BACK = 6  # environments; they take about as long as another thread needs to report that it is done
_NO_COPY = np.zeros((0, 0), np.float32)


class Recording(NamedTuple):
    """A recorded disaster, laid out on the case."""

    timeline: Timeline
    faults: Faults


class Buffers(NamedTuple):
    """What passes between Python and the kernel, one row per environment."""

    commands: np.ndarray  # (environments,)
    actions: FloatArray  # (environments, packed size)
    masks: BoolArray  # (environments, choices)
    observations: ObservationBuffers
    scales: Scales
    action_mode: int
    queues: np.ndarray  # (threads + 1, _PADDED) each queue's next environment, and its end


@kernel
def advance(
    system: System,
    states: State,
    recordings: Timeline,
    buffers: Buffers,
    work: Workspace,
    storm: CrewWorkspace | None,
    decision: Decision,
    thread: int,
    flat_copy: np.ndarray,
) -> None:
    """Work through this thread's own environments, and then help the others with theirs.

    The last queue is left to thread 0, the caller's. So the others end first, and it need not sleep until
    they do. Unless `flat_copy` is empty, it gets every environment's flat observation. `storm` is None in a
    case with no part of one, and Numba then compiles none of the code that it guards.
    """
    threads = len(buffers.queues) - 1
    for turn in range(threads + (thread == 0)):
        queue = buffers.queues[(thread + turn) % threads if turn < threads else threads]
        i = take_next(queue)
        while i < queue[1]:
            if i + 1 < queue[1]:
                _prefetch_environment(states, buffers.actions, buffers.observations, i + 1)
            if len(flat_copy):
                prefetch(flat_copy[i])
            _advance_one(system, select(states, i), recordings, buffers, work, storm, decision, i)
            if len(flat_copy):
                copy_into(flat_copy[i], buffers.observations.flat[i])
            i = take_next(queue)


@inlined
def _prefetch_environment(states: State, actions: FloatArray, seen: ObservationBuffers, i: int) -> None:
    """A large batch does not fit in the processor's nearer caches."""
    prefetch(states.path_trees[i])
    prefetch(states.forest.nodes[i])
    prefetch(states.forest.closed[i])
    prefetch(states.present.branch_down[i])
    prefetch(states.branch_down[i])
    prefetch(states.closed[i])
    prefetch(states.repairs.unrepaired[i])
    prefetch(states.repairs.crews[i])
    prefetch(states.repairs.faults[i])
    prefetch(states.trucks[i])
    prefetch(states.sources[i])
    prefetch(actions[i])
    prefetch(seen.flat[i])
    prefetch(seen.travel_intervals[i])
    prefetch(seen.demand_mw[i])


@inlined
def _advance_one(
    system: System,
    state: State,
    recordings: Timeline,
    buffers: Buffers,
    work: Workspace,
    storm: CrewWorkspace | None,
    decision: Decision,
    i: int,
) -> None:
    command, seen = buffers.commands[i], buffers.observations
    if command & NEXT_KEY:
        state.episode.key, state.episode.recorded = following_key(state.episode.key), False
    if command & RESET:
        step.reset(system, state, work.intact)
    if storm is not None:
        _advance_repairs(system, state, command, buffers.action_mode, buffers.actions[i], storm)
    if command & (COMMIT | DISPATCH):
        decode(system.trucks, len(system.map.sites), buffers.action_mode, buffers.actions[i], decision)
    if command & COMMIT:
        step.commit(system, state, decision, work.switching)
    if command & DISPATCH:
        step.dispatch(system, state, decision, work.flow, work.intact)
    if command & (RESET | DISPATCH) and not state.episode.ended:
        step.begin_interval(system, state, one_of(recordings, min(i, len(recordings.grid_back) - 1)), work)
    if command:
        own = ObservationBuffers(seen.flat[i], seen.demand_mw[i], seen.solar_mw[i], seen.travel_intervals[i])
        end = observe(system, state, buffers.scales, own)
        if storm is not None:
            observe_storm(system, state, buffers.scales.power_mw, own.demand_mw, own.flat[end:], storm.listed)
        if buffers.action_mode == DISCRETE:
            write_mask(system, state, buffers.masks[i])


@inlined
def _advance_repairs(
    system: System, state: State, command: int, mode: int, action: FloatArray, work: CrewWorkspace
) -> None:
    """The crews' part of a command. No part of an interval's dispatch depends on it."""
    repairs, episode = state.repairs, state.episode
    if command & RESET and not episode.recorded:
        draw_faults(system.uncertainty.faults, episode.key, repairs.faults)
        draw_work(system.uncertainty.faults, episode.key, repairs.faults)
    if command & RESET:
        reset_repairs(system, repairs)
    if command & COMMIT:
        request_repairs(repairs, mode, action, work)
    if command & DISPATCH and len(repairs.crews):
        run_crews(system, repairs, state.branch_down, roads_of(state), state.forest.grid_back[0], work)


class Batch:
    """`count` environments of one case, which threads advance together.

    Without `by_bus`, each bus's load and voltage are not kept, which is quicker.
    """

    def __init__(
        self,
        case: Case,
        count: int,
        action_mode: str,
        obs_mode: str,
        threads: int = 1,
        disaster_model: DisasterModel | None = None,
        by_bus: bool = True,
    ) -> None:
        require_model(disaster_model)
        self.case, self.count, self.threads, self.disaster_model = (
            case,
            count,
            min(threads, count),
            disaster_model,
        )
        self.system = system = build_system(case)
        self.actions = Actions(system, action_mode)
        self.observation_space, self._flat = observation_space(system, obs_mode), obs_mode == "flat"
        self.reward_scale = _mean_blackout_cost(system) or 1.0
        self._nominal = nominal_timeline(case)
        self.states = new_states(system, self._nominal, count, by_bus)
        # The timelines that are read and not drawn: one that all environments replay, or one for each.
        self.recordings = repeat(self._nominal, count if disaster_model else 1)
        self.buffers = Buffers(
            np.zeros(count, np.int64),
            np.zeros((count, self.actions.size)),
            np.ones((count, self.actions.mask_size), bool),
            new_observation_buffers(system, count),
            find_scales(system),
            self.actions.mode,
            np.zeros((self.threads + 1, _PADDED), np.int64),
        )
        held_back = min(_MOST_HELD_BACK, count // (8 * self.threads))
        bounds = np.append(np.linspace(0, count - held_back, self.threads + 1).astype(np.int64), count)
        self._full_queues = self.buffers.queues.copy()
        self._full_queues[:, 0], self._full_queues[:, 1] = bounds[:-1], bounds[1:]
        self.seeds: list[int | None] = [None] * count  # the last that each environment was reset with
        self._allocate()

    def _allocate(self) -> None:
        """Make what a copy does not need to carry: scratch, caches and threads."""
        self._per_thread = [
            (
                new_workspace(self.system),
                new_crew_workspace(self.system) if self.case.has_places else None,
                new_decision(self.system, self.actions.mode == FULL),
                thread,
            )
            for thread in range(self.threads)
        ]
        self._pool: ThreadPoolExecutor | None = None
        self._advance: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("_per_thread", "_pool", "_advance")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._allocate()

    def run(self, commands: int | np.ndarray) -> None:
        """Carry out a command for each environment, with the actions in `buffers`."""
        self._run(commands, _NO_COPY)

    def run_and_observe(self, commands: int | np.ndarray) -> Any:
        """`run`, and then `observations`. The threads share the copying of flat ones."""
        if not self._flat:
            self.run(commands)
            return self.snapshots()
        flat_copy = np.empty_like(self.buffers.observations.flat)
        self._run(commands, flat_copy)
        return flat_copy

    def _run(self, commands: int | np.ndarray, flat_copy: np.ndarray) -> None:
        self.buffers.commands[:], self.buffers.queues[:] = commands, self._full_queues
        if self.disaster_model:
            for i in np.flatnonzero(self.buffers.commands & NEXT_KEY).tolist():
                self.buffers.commands[i] &= ~NEXT_KEY
                self._start(i, None, None)
        common = self.system, self.states, self.recordings, self.buffers
        own = (*common, *self._per_thread[0], flat_copy)
        if self._advance is None:
            # Argument types never change, so later calls can skip Numba's look-up of the right version.
            self._advance = specialised(advance, *own)
        if self.threads == 1:
            self._advance(*own)
            return
        self._pool = self._pool or ThreadPoolExecutor(self.threads - 1)
        others = [
            self._pool.submit(self._advance, *common, *share, flat_copy) for share in self._per_thread[1:]
        ]
        try:
            self._advance(*own)
        finally:
            for other in others:
                other.result()

    def read_options(self, options: dict[str, Any] | None) -> Recording | None:
        """The recorded disaster that `reset` was given, if any."""
        if unknown := set(options or ()) - {"disaster"}:
            raise ValueError(
                f"unknown reset option {', '.join(map(repr, unknown))}; the only one is 'disaster'"
            )
        if (disaster := (options or {}).get("disaster")) is None:
            return None
        disaster = load_disaster(disaster, self.case)
        return Recording(to_timeline(disaster, self.case), to_faults(disaster, self.case))

    def reset(self, seeds: dict[int, int | None], recording: Recording | None, env: Env | VectorEnv) -> None:
        """Reset the environments in `seeds`. One that has never had a seed takes it from `env`.

        If none has, environment i takes `env.np_random_seed` + i, so that this seed replays the run.
        """
        first = env.np_random_seed
        unseeded = all(seed is None for seed in itertools.chain(self.seeds, seeds.values()))
        if unseeded and first is not None and first >= 0:  # it is -1 if the user has set `np_random`
            seeds = {i: first + i for i in seeds}
        commands = np.zeros(self.count, np.int64)
        for i, seed in seeds.items():
            if seed is None and self.seeds[i] is None:
                seed = int(env.np_random.integers(_SEEDS))
            self._start(i, seed, recording)
            commands[i] = RESET
        self.run(commands)

    def _start(self, i: int, seed: int | None, recording: Recording | None) -> None:
        """Choose an environment's next disaster."""
        episodes = self.states.episode
        key = following_key(episodes["key"][i]) if seed is None else seed % _SEEDS
        uncertainty, model, faults = (
            self.system.uncertainty,
            self.disaster_model,
            self.states.repairs.faults[i],
        )
        if recording is not None:
            self._record(i, recording.timeline)
            faults["estimate_h"], faults["work_h"] = (part[: len(faults)] for part in recording.faults)
        elif model:
            timeline = self._draw(self._nominal, prior(uncertainty), int(key))
            draw_new_faults(self.case, uncertainty, model, timeline, int(key), faults)
            self._record(i, timeline)
        episodes["key"][i], episodes["recorded"][i] = key, bool(recording or model)
        if seed is not None:
            self.seeds[i] = seed

    def _draw(self, seen: Timeline, belief: Belief, key: int) -> Timeline:
        return draw_timeline(self.case, self.system.uncertainty, self.disaster_model, seen, belief, key)

    def _record(self, i: int, timeline: Timeline) -> None:
        for kept, series in zip(self.recordings, timeline, strict=True):
            kept[min(i, len(kept) - 1)] = series

    def redraw_future(self, moment: Moment, key: int) -> None:
        """In a batch of one, keep what is known at this moment of the present interval, and draw the rest."""
        states, t = self.states, int(self.states.episode["interval"][0])
        latest = states.episode[["estimate_h", "estimate_interval"]].item()
        belief, seen = Belief(t, int(moment), states.error[0], states.survival[0], *latest), self.timeline(0)
        if (faulted := states.repairs.unrepaired[0]).any():  # a fault hides its branch's other failures
            unseen = self._draw(self._nominal, prior(self.system.uncertainty), key).branch_down
            seen = seen._replace(branch_down=np.where(faulted, unseen, seen.branch_down))
        timeline = self._draw(seen, belief, key)
        redraw_work(self.case, self.system.uncertainty, self.disaster_model, key, states.repairs.faults[0])
        self._record(0, timeline)
        for present, series in zip(states.present, timeline, strict=True):
            present[0] = series[t]
        states.episode["key"], states.episode["recorded"] = key, True

    def observations(self) -> Any:
        """Each environment's observation in `obs_mode`, as new arrays."""
        return self.buffers.observations.flat.copy() if self._flat else self.snapshots()

    def snapshots(self) -> dict[str, np.ndarray]:
        """Each environment's `dict` observation, whatever `obs_mode` is."""
        return dict_observations(self.system, self.states, self.buffers.observations)

    def masks(self) -> BoolArray:
        """The action masks, (environments, choices)."""
        if self.actions.mode != DISCRETE:
            raise ValueError("action masks exist only with action_mode='discrete'")
        return self.buffers.masks.copy()

    def breakdown(self) -> dict[str, FloatArray]:
        """The last interval's costs in dollars and loads in MWh, each (environments,)."""
        return dict(zip(BREAKDOWN, self.breakdown_table(), strict=True))

    def breakdown_table(self) -> FloatArray:
        """The same as one new array, with a row for each name in `BREAKDOWN`."""
        return self.states.breakdown.view(np.float64).reshape(self.count, -1).T.copy()

    def timeline(self, i: int) -> Timeline:
        """An environment's whole disaster."""
        key, recorded = self.states.episode[["key", "recorded"]][i].item()
        if recorded:
            return take(self.recordings, min(i, len(self.recordings.grid_back) - 1))
        return self._draw(self._nominal, prior(self.system.uncertainty), key)

    def disaster(self, i: int) -> Disaster:
        """An environment's whole disaster, in the form that is saved and replayed."""
        key, recorded = self.states.episode[["key", "recorded"]][i].item()
        name = "recorded" if recorded else f"seed {key}" if key < _SEEDS else "drawn"
        faults = faults_of(self.states.repairs.faults[i]) if self.case.has_faults else None
        return to_disaster(self.timeline(i), self.case, name, faults)

    def close(self) -> None:
        """Stop the threads."""
        if self._pool:
            self._pool.shutdown()
            self._pool = None


def _mean_blackout_cost(system: System) -> float:
    """What an average interval of the forecast costs if nothing is served."""
    grid = system.grid
    mean_mw = system.uncertainty.forecast.mean(axis=0) @ grid.profile_mw
    return float(mean_mw @ (grid.critical_cost, grid.noncritical_cost) * system.interval_h)
