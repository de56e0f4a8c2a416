"""Better topologies than the simulator's rule, by branch exchange on the dispatch itself."""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.curves import Bench, set_topology
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, kernel
from mess_env.simulator.exchange import Switchyard, can_close, note_feeding, trace_loop
from mess_env.simulator.serving import Offer, serve, worth
from mess_env.simulator.switching import apply_rule
from mess_env.simulator.system import Grid
from mess_env.simulator.topology import grow, island, members

_MAX_ROUNDS = 8
NEAR = 2  # branches


class Trials(NamedTuple):
    """The operating points on which a topology is judged."""

    weight: FloatArray  # (trials,)
    load_factor: FloatArray  # (trials, profiles)
    supply_mw: FloatArray  # (trials, microgrids) the most that each can put in
    price: FloatArray  # (trials, microgrids) per MWh put in


@kernel
def choose_by_rule(
    grid: Grid, f: int, down: BoolArray, closed: BoolArray, bench: Bench, yard: Switchyard
) -> None:
    """The simulator's own topology, with the switches between cut-off buses open."""
    feeder = grid.feeders[f]
    apply_rule(grid, feeder, down, bench.forest, yard)
    note_feeding(grid, feeder, bench.forest, yard)
    for b in range(feeder.first_branch, feeder.end_branch):
        closed[b] = bench.forest.closed[b] and (
            can_close(grid, b, down, yard) or not grid.branches[b].switchable
        )


@kernel
def raise_value(
    grid: Grid,
    f: int,
    down: BoolArray,
    trials: Trials,
    reach: int,
    closed: BoolArray,
    bench: Bench,
    yard: Switchyard,
) -> bool:
    """Exchange branches of `closed` while the trials gain, moving an open point by up to `reach`."""
    feeder, forest, changed = grid.feeders[f], bench.forest, False
    set_topology(grid, f, closed, forest)
    best, improvable = _judge(grid, feeder, trials, bench)
    note_feeding(grid, feeder, forest, yard)
    untried = branches = feeder.end_branch - feeder.first_branch
    for turn in range(_MAX_ROUNDS * branches):
        if untried == 0 or not improvable:
            break
        untried, tie = untried - 1, feeder.first_branch + turn % branches
        if closed[tie] or not can_close(grid, tie, down, yard):
            continue
        middle, end = trace_loop(grid, tie, yard)
        forest.closed[tie], opened = True, tie
        for place in range(end):
            b = yard.feeding[yard.loop[place]]
            if (place if place < middle else place - middle) < reach and grid.branches[b].switchable:
                forest.closed[b] = False
                score, congested = _judge(grid, feeder, trials, bench)
                forest.closed[b] = True
                if score > best + 1e-6 * abs(best) + 1e-9:
                    best, improvable, opened = score, congested, b
        forest.closed[opened] = False
        if opened != tie:
            closed[tie], closed[opened], changed, untried = True, False, True, branches
            grow(grid, feeder, forest)
            note_feeding(grid, feeder, forest, yard)
    return changed


@kernel
def list_exchanges(
    grid: Grid, f: int, down: BoolArray, closed: BoolArray, bench: Bench, yard: Switchyard, moves: IntArray
) -> int:
    """Fill `moves` with the (branch to close, branch to open) that shift an open point a little."""
    feeder, count = grid.feeders[f], 0
    set_topology(grid, f, closed, bench.forest)
    note_feeding(grid, feeder, bench.forest, yard)
    for tie in range(feeder.first_branch, feeder.end_branch):
        if not closed[tie] and can_close(grid, tie, down, yard):
            middle, end = trace_loop(grid, tie, yard)
            for first, last in ((0, middle), (middle, end)):
                for place in range(first, min(first + NEAR, last)):
                    b = yard.feeding[yard.loop[place]]
                    moves[count, 0], moves[count, 1] = tie, b
                    count += grid.branches[b].switchable
    return count


@kernel
def _judge(grid: Grid, feeder: Record, trials: Trials, bench: Bench) -> tuple[float, bool]:
    """What the bench's closed branches earn over the trials, and whether others might earn more."""
    grow(grid, feeder, bench.forest)
    score, improvable = 0.0, len(members(grid, feeder)) > 1
    for m in members(grid, feeder):
        for t in range(len(trials.weight)):
            offer = Offer(trials.supply_mw[t, m], np.inf, trials.price[t, m])
            served = serve(grid, m, island(bench.forest, m), trials.load_factor[t], offer, bench.flow)
            paid = offer.price * (served.critical_mw + served.noncritical_mw)
            score += trials.weight[t] * (worth(grid, served) - paid)
            improvable |= served.congested
    return score, improvable
