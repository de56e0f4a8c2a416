"""Print what trucks, voltage limits and damage do in generated cities, for docs/cities.md.

python benchmarks/cities.py
"""

import time

import numpy as np
from common import print_table

from mess_agents import make_agent, play
from mess_agents.rl.seeds import FIRST_TRAINING_SEED
from mess_env import Case, generate_city, load_case
from mess_env.case import TRAINING_CITIES
from mess_env.case.cut_off import expected_cut_off_share

NO_VOLTAGE_LIMITS = {"feeders.*.min_voltage_pu": 0.1, "feeders.*.max_voltage_pu": 2}
PERCENTILES = (10, 25, 50, 75, 90)


def figures(number: int) -> dict[str, float]:
    """Those of one city, by their names in the table."""

    def greedy(case: Case) -> dict[str, float]:
        return play(make_agent("greedy", case), seed=FIRST_TRAINING_SEED + number).summary()

    start = time.process_time()
    city = generate_city(number)
    seconds = time.process_time() - start
    usual, parked, unlimited = (
        greedy(load_case(city, changes)) for changes in ({}, {"trucks": []}, NO_VOLTAGE_LIMITS)
    )
    return {
        "Cost that the trucks save (%)": 100 * (1 - usual["total_cost"] / parked["total_cost"]),
        "Cost that is due to voltage limits (%)": 100 * (1 - unlimited["total_cost"] / usual["total_cost"]),
        "Critical load restored (%)": usual["critical_restored"],
        "Load that damage is expected to cut off (%)": 100 * expected_cut_off_share(city),
        "Processor time to generate the city (ms)": 1000 * seconds,
    }


if __name__ == "__main__":
    cities = [figures(number) for number in TRAINING_CITIES[:100]]
    spreads = {name: np.percentile([city[name] for city in cities], PERCENTILES) for name in cities[0]}
    print_table(
        ["Percentile of the cities", *(f"{percent}th" for percent in PERCENTILES)],
        ([name, *(f"{value:z.1f}" for value in spread)] for name, spread in spreads.items()),
    )
