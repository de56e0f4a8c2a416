import pytest

from mess_agents import make_agent, play
from mess_env import load_case


@pytest.mark.parametrize("name", ["sioux_falls", "sioux_falls_scarce", "singapore"])
def test_greedy_gains_from_its_trucks_and_beats_chance(name):
    def cost(agent, **overrides):
        return sum(
            play(make_agent(agent, load_case(name, overrides)), seed=seed).total("cost") for seed in range(3)
        )

    assert cost("greedy") < cost("greedy", trucks=[]) < cost("random")


def test_greedy_keeps_fuel_for_critical_load():
    case = load_case("tiny", {"trucks": [], "microgrids.west.fuel_mwh": 1.5, "microgrids.east.fuel_mwh": 0})
    infos = play(make_agent("greedy", case), disaster="calm").infos
    assert [info["supply_mw"][0] for info in infos] == pytest.approx(
        [0.25] * 6
    )  # 0.2 critical, and a sixth of 0.3
