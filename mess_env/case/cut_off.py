"""How much of a case's load its damage rates can be expected to cut off from every source."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mess_env.case.damage import fault_chance, mean_times_h
from mess_env.case.grid_return import chance_of_lasting
from mess_env.case.places import plugs_of
from mess_env.case.schema import Branch, Case, Feeder, Microgrid
from mess_env.case.timeline import interval_means

_MOST_SAMPLES, _FEWEST_SAMPLES = 20_000, 200
_SAMPLED_BUSES = 2_000_000  # in all samples together, which keeps a large case to a second or so


def expected_cut_off_share(case: Case, at_start: bool = False) -> float:
    """The share of the buses' demand that damage leaves with no path to a source, even through ties.

    No agent can serve that load. So connection points count only if there are trucks, and substations only
    once the grid is back. Faults count only without crews, or `at_start`, which is the first interval alone.
    The share is estimated from a fixed sample of intervals and damage.
    """
    buses = sum(len(feeder.network.buses) for feeder in case.feeders)
    samples = int(np.clip(_SAMPLED_BUSES // buses, _FEWEST_SAMPLES, _MOST_SAMPLES))
    intervals = ((np.arange(samples) + 0.5) / samples * (1 if at_start else case.intervals)).astype(int)
    law, hours = case.grid_return, intervals * case.interval_h
    grid_out = np.array([chance_of_lasting(law, hour) for hour in hours]) if law else np.ones(samples)
    factors = {profile.name: interval_means(profile, case)[intervals] for profile in case.profiles}
    rng, cut_off, demand = np.random.default_rng(0), 0.0, 0.0
    for feeder in case.feeders:
        branches = [b for b in feeder.network.branches if b.switchable or not b.normally_open]
        chances = _chances_down(branches, case, hours)
        if at_start or not case.crews:
            chances += (1 - chances) * [fault_chance(branch, case.damage) for branch in branches]
        is_up = np.vstack([np.ones(len(branches), bool), rng.random(chances.shape) >= chances])
        load_mw = np.array([bus.load_mw for bus in feeder.network.buses])
        plugs = [plug.bus for plug in plugs_of(case, feeder) if case.trucks or isinstance(plug, Microgrid)]
        stages = [(plugs, np.ones(samples))]  # the source buses, and the chance that they are those
        if feeder.substation:
            stages = [(plugs, grid_out), ([*plugs, feeder.substation.bus], 1 - grid_out)]
        for sources, chance in stages:
            connected_mw = _connected(sources, feeder, branches, is_up) @ load_mw
            cut_off += (connected_mw[0] - connected_mw[1:]) @ (chance * factors[feeder.profile])
        demand += load_mw.sum() * factors[feeder.profile].sum()
    return max(float(cut_off / demand), 0.0) if demand else 0.0


def _chances_down(branches: list[Branch], case: Case, hours: NDArray[np.float64]) -> NDArray[np.float64]:
    """The probability that each branch is down at each time, (times, branches)."""
    mean_times = np.reshape([mean_times_h(branch, case.damage.branches) for branch in branches], (-1, 2))
    failure, repair = 1 / np.maximum(mean_times.T, 1e-100)
    long_run = np.divide(failure, failure + repair, out=np.zeros(len(branches)), where=failure > 0)
    usual = long_run * (case.damage.start == "stationary")
    start = [
        p if b.initially_down is None else b.initially_down for b, p in zip(branches, usual, strict=True)
    ]
    return long_run + (start - long_run) * np.exp(-np.outer(hours, failure + repair))


def _connected(
    sources: list[str], feeder: Feeder, branches: list[Branch], is_up: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Whether each bus has a path to one of `sources`, (samples, buses). All samples form one graph."""
    index = {bus.name: number for number, bus in enumerate(feeder.network.buses)}
    ends = np.array([(index[b.from_bus], index[b.to_bus]) for b in branches], int).reshape(-1, 2)
    sample, branch = np.nonzero(is_up)
    starts, stops = ends[branch].T + sample * len(index)
    size = len(is_up) * len(index)
    graph = coo_array((np.ones(len(starts), bool), (starts, stops)), shape=(size, size))
    islands = connected_components(graph, directed=False)[1].reshape(len(is_up), -1)
    return np.isin(islands, islands[:, [index[bus] for bus in sources]])
