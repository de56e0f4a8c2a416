import pytest
from typer.testing import CliRunner

import cases
from mess_agents import benchmark, make_agent, play
from mess_agents.cli import app
from mess_agents.rules.advice import window_advice
from mess_env import load_case

SHORT = "milp[window_h=1,scenarios=0]"


@pytest.mark.parametrize(
    ("name", "wasteful"),
    [("sioux_falls", False), ("singapore", False), ("tiny", False), ("sioux_falls_scarce", True)],
)
def test_advice_is_given_where_the_shipped_results_show_waste(name, wasteful):
    costs = benchmark("milp,milp-full,milp-hedged", name, range(10)).statistics
    assert (costs["milp"].mean_cost > 1.03 * costs["milp-full"].mean_cost) == wasteful
    assert bool(window_advice(load_case(name), 12)) == wasteful


def test_run_and_benchmark_point_to_the_hedged_agent(recwarn):
    scarce = {"microgrids.west.fuel_mwh": 1.5}
    case = load_case("tiny", cases.CERTAIN | scarce)
    short, hedged = (play(make_agent(name, case), seed=0).total("cost") for name in (SHORT, "milp-hedged"))
    assert hedged < 0.9 * short
    benchmark([SHORT, "milp-hedged"], case, [0], baseline="milp-hedged")
    assert not recwarn
    with pytest.warns(UserWarning, match="milp-hedged plans to the end"):
        benchmark([SHORT], case, [0], baseline=SHORT)
    result = CliRunner().invoke(
        app, ["run", "--case", "tiny", "--agent", SHORT, "--set", "microgrids.west.fuel_mwh=1.5"]
    )
    assert "milp-hedged" in result.output + "".join(str(warning.message) for warning in recwarn)
