"""One decision: look ahead, and let each truck and then each microgrid choose among its options."""

import math
from typing import NamedTuple

import numpy as np

from mess_agents.rl.general import features
from mess_agents.rl.general.balances import cut_blocks, fill_loads, fill_present, fill_prospects, fill_sources
from mess_agents.rl.general.closures import Routes, follow_closures
from mess_agents.rl.general.feeders import copy_topology, follow_damage, measure_present
from mess_agents.rl.general.island_boundaries import move_boundaries
from mess_agents.rl.general.network import SUPPLY, TRUCK, Weights, score
from mess_agents.rl.general.options import list_supply_options, list_truck_options, supply_mw
from mess_agents.rl.general.prices import fuel_curve, fuelled_mw, note_prices, price_for_truck, price_fuel
from mess_agents.rl.general.tables import (
    UNPRICED,
    Constants,
    Lookahead,
    Networks,
    Seen,
    is_active,
    is_possible,
)
from mess_agents.rl.general.trips import (
    add_stop,
    follow_plan,
    mode_power_mw,
    power_range_mw,
    value_trips,
)
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, inlined, kernel
from mess_env.numerics.vectors import copy_into
from mess_env.planning.kernels import drained_mwh, members


class Actions(NamedTuple):
    """`full` actions, and what `revise` needs to work them out again for the realised loads."""

    destination: IntArray  # (rows, trucks)
    power_mw: FloatArray  # (rows, trucks)
    supply_mw: FloatArray  # (rows, microgrids)
    closed: BoolArray  # (rows, branches)
    modes: IntArray  # (rows, trucks) UNPLUGGED for a truck that is not plugged in
    shares: FloatArray  # (rows, microgrids) of the other load that fuel could serve
    order: IntArray  # (rows, trucks)


class Choices(NamedTuple):
    """A decision's record, for training. A row's choosers are its trucks in turn, then its microgrids."""

    features: np.ndarray  # (rows, choosers, MAX_OPTIONS, FEATURES)
    logits: np.ndarray  # (rows, choosers, MAX_OPTIONS)
    counts: IntArray  # (rows, choosers) of options
    chosen: IntArray  # (rows, choosers)
    noise: FloatArray  # (rows, choosers, MAX_OPTIONS) is added to the logits, to explore
    cost_to_go: (
        FloatArray  # (rows,) dollars, this interval included, as the look-ahead expects after the choices
    )
    options: Records  # (MAX_OPTIONS + 1,) scratch
    city: np.ndarray  # (CITY_FEATURES,) scratch


class Workspace(NamedTuple):
    """All that a decision reads and writes."""

    case: Constants
    seen: Seen
    weights: Weights
    networks: Networks
    routes: Routes
    ahead: Lookahead
    actions: Actions
    choices: Choices


PREPARE, DECIDE, REVISE = range(3)
UNPLUGGED = -1  # in place of a truck's mode
_SMALL_SHARE = 0.05


@kernel
def run(work: Workspace, task: int) -> None:
    """One entry for all tasks, so that what they share is compiled once."""
    case, seen, weights, networks, routes, ahead, actions, choices = work
    if not is_possible(case, seen):
        raise ValueError("the observation holds a value that no running episode of this case can have")
    follow_damage(case, seen, networks, task == PREPARE)
    for f in range(len(case.grid.feeders)):
        if not case.is_shared[f]:
            copy_topology(case.grid, f, networks.chosen, networks.rule)
            measure_present(case.grid, f, seen.load_factor, networks.chosen, networks.islands)
    if task == DECIDE:
        cut_blocks(case, seen, ahead)
        if case.settings.expects_closures:
            follow_closures(case, seen, routes, ahead)
    for row in range(len(seen.fuel_mwh)):
        if task == DECIDE:
            _fill_balances(case, seen, row, networks, ahead)
            _decide(case, seen, row, weights, networks, ahead, actions, choices)
        elif task == REVISE:
            _revise(case, seen, row, networks, ahead, actions)


@inlined
def _decide(
    case: Constants,
    seen: Seen,
    row: int,
    weights: Weights,
    networks: Networks,
    ahead: Lookahead,
    actions: Actions,
    choices: Choices,
) -> None:
    """Each truck plans at the prices that those before it leave. The microgrids then know all their plans."""
    _order_trucks(case, seen, row, ahead)
    cost, intervals = _blackout_cost(case, ahead), 0.0
    for block in ahead.blocks[: ahead.used[0]]:
        intervals += block.weight * block.length
    ahead.interval_cost[0] = max(cost - _survey_city(case, seen, row, ahead, choices.city), 1e-6) / intervals
    for turn in range(len(ahead.order)):
        option = _choose_for_truck(case, seen, row, turn, weights, ahead, choices)
        k = ahead.order[turn]
        cost += _adopt(case, row, k, seen.truck_energy_mwh[row, k], option, ahead, actions)
    for f in range(len(case.grid.feeders)):
        if case.is_shared[f]:
            _set_boundaries(case, seen, row, f, 1, networks, ahead)
    cost -= _survey_city(case, seen, row, ahead, choices.city)
    for m in range(len(case.grid.microgrids)):
        cost += _choose_for_microgrid(case, seen, row, m, weights, ahead, actions, choices)
    choices.cost_to_go[row] = cost
    copy_into(actions.closed[row], networks.chosen.closed)
    copy_into(actions.order[row], ahead.order)


@inlined
def _fill_balances(case: Constants, seen: Seen, row: int, networks: Networks, ahead: Lookahead) -> None:
    for f in range(len(case.grid.feeders)):
        if case.is_shared[f]:
            copy_topology(case.grid, f, networks.chosen, networks.rule)
        for m in members(case.grid, case.grid.feeders[f]):
            if row == 0:
                fill_prospects(m, networks, ahead)
                fill_sources(case, seen, m, ahead)
            if row == 0 or case.is_shared[f]:
                fill_loads(case, m, ahead.used[0], networks, ahead)
            fill_present(case, seen, row, m, networks.chosen, ahead)
            own = ahead.sources[m]
            own.pieces, own.first_point = UNPRICED, networks.chosen.islands[m].first_point
            for j in range(ahead.used[0]):
                balance = ahead.balances[m, j]
                balance.trucks = balance.backup = 0.0
                balance.has_plug = is_active(m, ahead) and ahead.prospects[m, j].weight > 0.0
        if case.is_shared[f]:
            _set_boundaries(case, seen, row, f, ahead.used[0], networks, ahead)


@kernel
def _set_boundaries(
    case: Constants, seen: Seen, row: int, f: int, end: int, networks: Networks, ahead: Lookahead
) -> None:
    move_boundaries(case, f, end, seen.branch_down, networks, ahead)
    measure_present(case.grid, f, seen.load_factor, networks.chosen, networks.islands)
    for m in members(case.grid, case.grid.feeders[f]):
        fill_present(case, seen, row, m, networks.chosen, ahead)
        ahead.sources[m].pieces = UNPRICED


@inlined
def _order_trucks(case: Constants, seen: Seen, row: int, ahead: Lookahead) -> None:
    """By their state and ratings alone, so that their order in the case has no say."""
    for k in range(len(ahead.order)):
        at = k
        while at > 0 and _comes_before(case, seen, row, k, ahead.order[at - 1], ahead):
            ahead.order[at], at = ahead.order[at - 1], at - 1
        ahead.order[at], ahead.headings[k] = k, seen.truck_destination[row, k]


@inlined
def _comes_before(case: Constants, seen: Seen, row: int, one: int, other: int, ahead: Lookahead) -> bool:
    first, second = _rank(case, seen, row, one, ahead), _rank(case, seen, row, other, ahead)
    for i in range(len(first)):
        if abs(first[i] - second[i]) > 1e-9:
            return first[i] < second[i]
    return False


@kernel
def _rank(case: Constants, seen: Seen, row: int, k: int, ahead: Lookahead) -> tuple[float, ...]:
    truck, destination = case.trucks[k], seen.truck_destination[row, k]
    return (
        1.0 * (not is_active(destination, ahead)),
        1.0 * abs(seen.travel_intervals[row, k, destination]),
        -truck.power_mw,
        -truck.max_mwh,
        truck.charge_power_mw,
        -truck.reach_km,
        truck.cost_per_interval,
        truck.cost_per_mwh,
        -truck.charge_efficiency * truck.discharge_efficiency,
        -seen.truck_energy_mwh[row, k],
        1.0 * seen.truck_junction[row, k],
        seen.truck_km[row, k],
        1.0 * case.junctions[destination],
    )


@kernel
def _survey_city(case: Constants, seen: Seen, row: int, ahead: Lookahead, city: np.ndarray) -> float:
    """Price all fuel and describe the city. Returns the value of all that the sources expect to serve."""
    value = 0.0
    for m in range(len(ahead.sources)):
        value += _price_own_fuel(case, m, 0, ahead)
    features.describe_city(case, seen, row, ahead, city)
    return value


@kernel
def _price_own_fuel(case: Constants, m: int, first: int, ahead: Lookahead) -> float:
    """As `price_fuel`, and note the prices of a small share of the tank."""
    value, own = price_fuel(case, m, first, ahead), ahead.sources[m]
    own.more_mwh = own.less_mwh = _SMALL_SHARE * own.fuel_mwh + 1e-6
    note_prices(own, fuel_curve(case, m, ahead))
    return value


@inlined
def _blackout_cost(case: Constants, ahead: Lookahead) -> float:
    grid, cost = case.grid, 0.0
    for p in range(len(grid.profile_mw)):
        hourly = grid.profile_mw[p, 0] * grid.critical_cost + grid.profile_mw[p, 1] * grid.noncritical_cost
        for j in range(ahead.used[0]):
            cost += hourly * ahead.factors[j, p] * ahead.blocks[j].hours * ahead.blocks[j].weight
    return cost


@inlined
def _choose_for_truck(
    case: Constants, seen: Seen, row: int, turn: int, weights: Weights, ahead: Lookahead, choices: Choices
) -> Record:
    options, k = choices.options, ahead.order[turn]
    price_for_truck(case, case.trucks[k], seen.truck_energy_mwh[row, k], ahead)
    value_trips(case, k, seen.truck_energy_mwh[row, k], seen.travel_intervals[row, k], ahead)
    count = list_truck_options(case, seen, row, k, ahead, options)
    for i in range(count):
        out = choices.features[row, turn, i]
        features.describe_truck_option(case, seen, row, turn, options[i], options[0], ahead, out)
    return options[_choose(weights, TRUCK, row, turn, count, choices)]


@inlined
def _adopt(
    case: Constants, row: int, k: int, energy_mwh: float, option: Record, ahead: Lookahead, actions: Actions
) -> float:
    """Make an option the truck's action, and the start of its plan. Returns its cost in driving and wear."""
    truck = case.trucks[k]
    is_plugged_in = option.travel == 0 and ahead.balances[option.site, 0].has_plug
    actions.destination[row, k] = ahead.headings[k] = option.site
    actions.power_mw[row, k], actions.modes[row, k] = (
        option.power_mw,
        option.mode if is_plugged_in else UNPLUGGED,
    )
    cost = (option.travel + ahead.home[k, option.site]) * truck.cost_per_interval
    if is_plugged_in:
        cost += add_stop(case, k, option.site, 0, option.power_mw, ahead)
    energy_mwh -= drained_mwh(truck, option.power_mw, case.interval_h)
    return cost + follow_plan(
        case, k, option.site, max(option.travel, 1), option.travel > 0, energy_mwh, ahead
    )


@inlined
def _choose_for_microgrid(
    case: Constants,
    seen: Seen,
    row: int,
    m: int,
    weights: Weights,
    ahead: Lookahead,
    actions: Actions,
    choices: Choices,
) -> float:
    """Returns the regret of its choice, in dollars."""
    options, chooser, balance = choices.options, len(ahead.order) + m, ahead.balances[m, 0]
    _price_own_fuel(case, m, 1, ahead)
    count = list_supply_options(case, m, ahead, options)
    for i in range(count if count > 1 else 0):
        out = choices.features[row, chooser, i]
        features.describe_supply_option(case, seen, m, options[i], options[0], ahead, out)
    option = options[_choose(weights, SUPPLY, row, chooser, count, choices)]
    if count > 1:
        share = option.power_mw / fuelled_mw(balance)[1]
    else:  # the generator has nothing to give, unless the realised loads leave it something
        margin = case.grid.noncritical_cost - case.grid.sources[m].cost_per_mwh
        share = 1.0 * (ahead.sources[m].price_of_less < margin)
    actions.shares[row, m], actions.supply_mw[row, m] = share, supply_mw(balance, share)
    return options[0].value - option.value


@kernel
def _choose(weights: Weights, head: int, row: int, chooser: int, count: int, choices: Choices) -> int:
    best, chosen = -math.inf, 0
    for i in range(count if count > 1 else 0):
        inputs = choices.features[row, chooser, i]
        copy_into(inputs[features.FEATURES - features.CITY_FEATURES :], choices.city)
        logit = choices.logits[row, chooser, i] = score(weights, head, inputs)
        if logit + choices.noise[row, chooser, i] > best:
            best, chosen = logit + choices.noise[row, chooser, i], i
    choices.counts[row, chooser], choices.chosen[row, chooser] = count, chosen
    return chosen


@inlined
def _revise(
    case: Constants, seen: Seen, row: int, networks: Networks, ahead: Lookahead, actions: Actions
) -> None:
    """Keep each truck's mode and each microgrid's share, and work out the MW for the realised loads."""
    copy_into(networks.chosen.closed, actions.closed[row])
    for f in range(len(case.grid.feeders)):
        if case.is_shared[f]:
            measure_present(case.grid, f, seen.load_factor, networks.chosen, networks.islands)
    for m in case.grid.members:
        fill_present(case, seen, row, m, networks.chosen, ahead)
        ahead.balances[m, 0].trucks = 0.0
    for k in actions.order[row]:
        if actions.modes[row, k] != UNPLUGGED:
            ahead.balances[actions.destination[row, k], 0].trucks += actions.power_mw[row, k]
    for k in actions.order[row]:
        if actions.modes[row, k] != UNPLUGGED:
            balance, planned_mw = ahead.balances[actions.destination[row, k], 0], actions.power_mw[row, k]
            balance.trucks -= planned_mw
            least_mw, most_mw = power_range_mw(
                case.trucks[k], balance, seen.truck_energy_mwh[row, k], case.interval_h
            )
            actions.power_mw[row, k] = mode_power_mw(
                balance, actions.modes[row, k], planned_mw, least_mw, most_mw
            )
            balance.trucks += actions.power_mw[row, k]
    for m in range(len(case.grid.microgrids)):
        actions.supply_mw[row, m] = supply_mw(ahead.balances[m, 0], actions.shares[row, m])
