"""A batch of simulations behind one compiled call. The single environment is a batch of one."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from mess_env.actions import DISCRETE, FULL, Actions, decode, write_mask
from mess_env.case import Case, Disaster, load_disaster
from mess_env.case.timeline import Timeline, to_disaster, to_timeline
from mess_env.jit import BoolArray, FloatArray, inlined, kernel, specialised
from mess_env.jit.intrinsics import take_next
from mess_env.observations import (
    Readings,
    Scales,
    dict_observations,
    find_scales,
    new_readings,
    observation_space,
    observe,
)
from mess_env.simulator import step
from mess_env.simulator.state import (
    BOOKS,
    Decision,
    State,
    Workspace,
    new_decision,
    new_states,
    new_workspace,
    select,
)
from mess_env.simulator.system import System, build_system
from mess_env.simulator.uncertainty import draw_timeline, empty_timeline, following_key

# What to do with an environment. They can be combined, and run in this order.
NEXT_KEY, RESET, COMMIT, DISPATCH = 1, 2, 4, 8
_SEEDS = 1 << 63
_PADDED = 16  # keeps the threads' counters in separate cache lines


class Exchange(NamedTuple):
    """What passes between Python and the kernel, one row per environment."""

    orders: np.ndarray  # (environments,)
    actions: FloatArray  # (environments, packed size)
    masks: BoolArray  # (environments, choices)
    readings: Readings
    scales: Scales
    action_mode: int
    queues: np.ndarray  # (threads, _PADDED) each thread's next environment, and its end


@kernel
def advance(
    system: System,
    states: State,
    recording: Timeline,
    exchange: Exchange,
    work: Workspace,
    decision: Decision,
    thread: int,
) -> None:
    """Work through this thread's own environments, and then help the others with theirs."""
    for turn in range(len(exchange.queues)):
        queue = exchange.queues[(thread + turn) % len(exchange.queues)]
        i = take_next(queue)
        while i < queue[1]:
            _carry_out(system, states, recording, exchange, work, decision, i)
            i = take_next(queue)


@inlined
def _carry_out(
    system: System,
    states: State,
    recording: Timeline,
    exchange: Exchange,
    work: Workspace,
    decision: Decision,
    i: int,
) -> None:
    order, state, readings = exchange.orders[i], select(states, i), exchange.readings
    if order & NEXT_KEY:
        state.episode.key, state.episode.recorded = following_key(state.episode.key), False
    if order & RESET:
        step.reset(system, state, recording, work)
    if order & (COMMIT | DISPATCH):
        decode(system, exchange.action_mode, exchange.actions[i], decision)
    if order & COMMIT:
        step.commit(system, state, decision, recording, work)
    if order & DISPATCH:
        step.dispatch(system, state, decision, recording, work)
    if order:
        own = Readings(readings.flat[i], readings.demand_mw[i], readings.travel_intervals[i])
        observe(system, state, exchange.scales, own)
        if exchange.action_mode == DISCRETE:
            write_mask(system, state, exchange.masks[i])


class Batch:
    def __init__(self, case: Case, count: int, action_mode: str, obs_mode: str, threads: int = 1) -> None:
        self.case, self.count, self.threads = case, count, min(threads, count)
        self.system = system = build_system(case)
        self.actions = Actions(system, action_mode)
        self.observation_space, self._flat = observation_space(system, obs_mode), obs_mode == "flat"
        self.reward_scale = _mean_blackout_cost(system) or 1.0
        self.states = new_states(system, count, by_bus=count == 1)
        self.recording = empty_timeline(system.uncertainty, 0)
        self.exchange = Exchange(
            np.zeros(count, np.int64),
            np.zeros((count, self.actions.size)),
            np.ones((count, self.actions.mask_size), bool),
            new_readings(system, count),
            find_scales(system),
            self.actions.mode,
            np.zeros((self.threads, _PADDED), np.int64),
        )
        bounds = np.linspace(0, count, self.threads + 1).astype(np.int64)
        self._full_queues = self.exchange.queues.copy()
        self._full_queues[:, 0], self._full_queues[:, 1] = bounds[:-1], bounds[1:]
        self._keyed = np.zeros(count, bool)
        self._equip()

    def _equip(self) -> None:
        """Make what a copy does not need to carry: scratch, caches and threads."""
        self._shares = [
            (new_workspace(self.system), new_decision(self.system, self.actions.mode == FULL), thread)
            for thread in range(self.threads)
        ]
        self._pool: ThreadPoolExecutor | None = None
        self._advance: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("_shares", "_pool", "_advance")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._equip()

    def run(self, orders: int | np.ndarray) -> None:
        """Carry out an order for each environment, with the actions in `exchange`."""
        self.exchange.orders[:], self.exchange.queues[:] = orders, self._full_queues
        common = self.system, self.states, self.recording, self.exchange
        if self._advance is None:
            # Argument types never change, so later calls can skip Numba's look-up of the right version.
            self._advance = specialised(advance, *common, *self._shares[0])
        if self.threads == 1:
            self._advance(common + self._shares[0])
            return
        self._pool = self._pool or ThreadPoolExecutor(self.threads - 1)
        others = [self._pool.submit(self._advance, common + share) for share in self._shares[1:]]
        try:
            self._advance(common + self._shares[0])
        finally:
            for other in others:
                other.result()

    def read_options(self, options: dict[str, Any] | None) -> Timeline | None:
        """The recorded disaster that `reset` was given, if any."""
        if unknown := set(options or ()) - {"disaster"}:
            raise ValueError(
                f"unknown reset option {', '.join(map(repr, unknown))}; the only one is 'disaster'"
            )
        if (disaster := (options or {}).get("disaster")) is None:
            return None
        return Timeline._make(
            map(np.ascontiguousarray, to_timeline(load_disaster(disaster, self.case), self.case))
        )

    def reset(
        self, seeds: dict[int, int | None], recording: Timeline | None, generator: np.random.Generator
    ) -> None:
        """Reset the environments in `seeds`. One that has never had a seed takes it from `generator`."""
        episodes, orders = self.states.episode, np.zeros(self.count, np.int64)
        for i, seed in seeds.items():
            if seed is None and not self._keyed[i]:
                seed = int(generator.integers(_SEEDS))
            episodes["key"][i] = following_key(episodes["key"][i]) if seed is None else seed % _SEEDS
            episodes["recorded"][i], self._keyed[i], orders[i] = recording is not None, True, RESET
        self.recording = recording or self.recording
        self.run(orders)

    def observations(self) -> Any:
        readings = self.exchange.readings
        return readings.flat.copy() if self._flat else dict_observations(self.system, self.states, readings)

    def masks(self) -> BoolArray:
        if self.actions.mode != DISCRETE:
            raise ValueError("action masks exist only with action_mode='discrete'")
        return self.exchange.masks.copy()

    def books(self) -> dict[str, FloatArray]:
        table = self.states.books.view(np.float64).reshape(self.count, -1)
        return dict(zip(BOOKS, table.T.copy(), strict=True))

    def disaster(self, i: int) -> Disaster:
        key, recorded = self.states.episode[["key", "recorded"]][i].item()
        timeline = self.recording if recorded else draw_timeline(self.system.uncertainty, key)
        return to_disaster(
            timeline, self.case, "recorded" if recorded else f"seed {key}" if key < _SEEDS else "drawn"
        )

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
            self._pool = None


def _mean_blackout_cost(system: System) -> float:
    """What an average interval of the forecast costs if nothing is served."""
    grid = system.grid
    mean_mw = system.uncertainty.forecast.mean(axis=0) @ grid.profile_mw
    return float(mean_mw @ (grid.critical_cost, grid.noncritical_cost) * system.interval_h)
