"""`milp-hedged` against exact dynamic programming, and the parts of its window."""

import numpy as np
import pytest
from scipy import stats

import cases
from mess_agents import make_agent, play
from mess_agents.milp import lower_bound
from mess_agents.milp.model.blocks import block_edges
from mess_env import Case, load_case

HOURS = np.arange(1, 13)
CRITICAL, OTHER = 9_500, 1_500  # dollars gained for each MWh served, after fuel


def one_bus_case(fuel_mwh, every_h, log_sd):
    """1 MW of critical load and 2 MW of other load, for an outage of up to 12 hours."""
    buses = [{"name": 0, "load_mw": 1}, {"name": 1, "load_mw": 2}]
    network = {
        "base_kv": 10,
        "buses": buses,
        "branches": [{"from_bus": 0, "to_bus": 1, "r_ohm": 0, "x_ohm": 0}],
    }
    source = {"generator_mw": 3, "generator_mvar": 0, "fuel_mwh": fuel_mwh}
    estimates = {"every_h": every_h, "log_sd": log_sd} if every_h else None
    return Case(
        name="one bus",
        horizon_h=12,
        grid_return={"median_h": 5, "log_sd": 0.6, "estimates": estimates},
        profiles=[{"name": "p", "factors": [1], "repeat": True}],
        road_map={"junctions": [{"name": "a"}]},
        feeders=[{"name": "f", "profile": "p", "critical_buses": [0], "network": network}],
        microgrids=[{"name": "m", "feeder": "f", "bus": 0, "junction": "a", **source}],
        **cases.CERTAIN,
    )


class OptimalPolicy:
    """By backward induction over the hour, the fuel, and the sum of the estimates' logarithms."""

    def __init__(self, fuel_mwh, every_h, log_sd):
        self.fuel, self.sums = np.arange(fuel_mwh + 1), np.linspace(-12, 42, 901)
        self.later = {}  # by hour: the gain after it, (sums, fuel left)
        prior = np.diff(stats.lognorm.cdf(HOURS[:-1], 0.6, scale=5), prepend=0, append=1)
        value = np.zeros((len(self.sums), len(self.fuel)))
        for t in reversed(range(12)):
            count = t // every_h + 1 if every_h else 0
            log_chance = np.log(prior) + (
                2 * np.outer(self.sums, np.log(HOURS)) - count * np.log(HOURS) ** 2
            ) / 2 / log_sd**2 * bool(count)
            chance = np.exp(log_chance[:, t:] - log_chance[:, t:].max(axis=1, keepdims=True))
            chance = (chance / chance.sum(axis=1, keepdims=True))[:, 1:]
            self.later[t] = chance.sum(axis=1, keepdims=True) * value
            if every_h and (t + 1) % every_h == 0 and t < 11:
                steps = self.sums - self.sums[:, None]
                density = sum(
                    chance[:, [i]] * np.exp(-0.5 * ((steps - np.log(hour)) / log_sd) ** 2)
                    for i, hour in enumerate(HOURS[t + 1 :])
                )
                self.later[t] = (
                    density * (self.sums[1] - self.sums[0]) / (log_sd * np.sqrt(2 * np.pi)) @ value
                )
            options = [
                self.gain(mwh)
                + np.pad(self.later[t], ((0, 0), (mwh, 0)), constant_values=-np.inf)[:, : len(self.fuel)]
                for mwh in range(4)
            ]
            value = np.max(options, axis=0)

    @staticmethod
    def gain(mwh):
        return CRITICAL * min(mwh, 1) + OTHER * max(mwh - 1, 0)

    def regret(self, t, log_sum, fuel_mwh, burnt_mwh):
        """What this hour's choice loses in expectation, if all later ones are optimal."""
        later = [np.interp(log_sum, self.sums, column) for column in self.later[t].T]
        choices = np.minimum([burnt_mwh, 0, 1, 3, *np.clip(fuel_mwh - self.fuel, 0, 3)], fuel_mwh)
        values = [self.gain(mwh) + np.interp(fuel_mwh - mwh, self.fuel, later) for mwh in choices]
        return max(values) - values[0]


def excess_cost(agent, setting, seeds):
    """Over that of the optimal policy. The regrets of all hours add up to it, with little noise."""
    optimal, player, regret, cost = (
        OptimalPolicy(*setting),
        make_agent(agent, one_bus_case(*setting)),
        0.0,
        0.0,
    )
    for seed in seeds:
        episode = play(player, seed=seed)
        cost += episode.total("cost")
        for t, (state, info) in enumerate(zip(episode.states, episode.infos, strict=False)):
            log_sum = sum(np.log(said.return_h) for said in episode.disaster.estimates if said.issued_h <= t)
            regret += optimal.regret(t, log_sum, state["fuel_mwh"][0], info["generation_mw"][0])
    return regret / (cost - regret)


@pytest.mark.parametrize("setting", [(11, None, 1), (12, 2, 0.7), (10, 3, 0.3)])
def test_it_is_within_one_percent_of_the_optimal_policy_and_one_best_guess_is_not(setting):
    assert excess_cost("milp-hedged", setting, range(12)) < (0.01 if setting[1] else 1e-6)
    assert excess_cost("milp-forecast", setting, range(12)) > 0.02


def test_the_scenarios_weights_average_to_the_posterior():
    case = load_case("sioux_falls_uncertain")
    seen = cases.wander(case, 3, 7)
    window = make_agent("milp-hedged", case, blocks=None).window(seen)
    weight = window.probability @ window.scenarios.weight
    assert weight == pytest.approx(seen["outage_survival"][6:][: window.blocks], abs=1e-3)
    assert (np.diff(window.scenarios.weight[:, 20]) > 0).all()


@pytest.mark.parametrize("most", [12, 28])
def test_blocks_cover_the_window_and_grow_with_distance(most):
    for start in range(0, 40, 3):
        for intervals in (1, most, most + 1, 96, 288):
            lengths = np.diff(edges := block_edges(start, intervals, most))
            assert (edges[0], edges[-1], lengths[0]) == (0, intervals, 1)
            assert len(lengths) <= most
            assert (lengths >= 1).all()
            assert (lengths <= np.maximum(edges[:-1], 1))[:-1].all()


@pytest.mark.parametrize(("hours", "interval_h", "fuel_mwh_per_day"), [(120, 1, 14), (24, 1 / 4, 13.5)])
def test_the_sun_of_a_long_block_does_not_cover_its_night(hours, interval_h, fuel_mwh_per_day):
    """The critical 1 MW needs 13 MWh of fuel a day, and there is a little more."""
    sun = np.sin((np.arange(24) - 6) * np.pi / 12).clip(0)
    buses = [{"name": "c", "load_mw": 1}, {"name": "o", "load_mw": 0.3}]
    network = {
        "base_kv": 20,
        "buses": buses,
        "branches": [{"from_bus": "c", "to_bus": "o", "r_ohm": 0.1, "x_ohm": 0.1}],
    }
    supply = {"generator_mw": 2, "generator_mvar": 1, "fuel_mwh": fuel_mwh_per_day * hours / 24}
    case = Case.model_validate(
        {
            "name": "sunny",
            "horizon_h": hours,
            "interval_h": interval_h,
            "load_error": 0,
            "damage": {"branches": cases.NEVER, "roads": cases.NEVER},
            "road_map": {"junctions": [{"name": "a"}]},
            "profiles": [
                {"name": "flat", "factors": [1], "repeat": True},
                {"name": "sun", "factors": sun, "repeat": True},
            ],
            "feeders": [{"name": "f", "profile": "flat", "critical_buses": ["c"], "network": network}],
            "microgrids": [
                {
                    "name": "m",
                    "feeder": "f",
                    "bus": "c",
                    "junction": "a",
                    "solar": {"peak_mw": 4, "profile": "sun"},
                }
                | supply
            ],
        }
    )
    episode = play(make_agent("milp-hedged", case, blocks=12), seed=0)
    assert episode.total("cost") == pytest.approx(lower_bound(case, episode.disaster), rel=0.01)
