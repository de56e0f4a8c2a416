import numpy as np
import pytest

from mess_agents.rl.networks.macro_actions import (
    CHARGE_FULLY,
    COVER,
    COVER_PART,
    DISCHARGE_FULLY,
    IDLE,
    MacroActions,
)
from mess_env.case import load_case
from mess_env.env import MESSRestoreEnv

EAST = 1


@pytest.fixture(scope="module")
def at_the_peak():
    """Two trucks at tiny's east, which lacks 0.3 MW. They can give 0.5 MW and 0.1 MW."""
    truck = {"depot": "yard", "speed_km_h": 20, "power_mw": 0.5, "capacity_mwh": 1, "discharge_efficiency": 1}
    trucks = [truck | {"name": "a", "initial_soc": 0.8}, truck | {"name": "b", "initial_soc": 0.2}]
    case = load_case("tiny", {"trucks": trucks, "microgrids.east.fuel_mwh": 5})
    env, macro_actions = MESSRestoreEnv(case), MacroActions(case)
    observation, _ = env.reset(options={"disaster": "calm"})
    for _ in range(3):
        choices = np.array([[EAST, EAST, IDLE, IDLE, 0, 0]])
        observation = env.step(
            macro_actions.actions(macro_actions.layout.split(observation[None]), choices)[0]
        )[0]
    assert env.snapshot()["truck_site"].tolist() == [EAST, EAST]
    return macro_actions, macro_actions.layout.split(observation[None])


@pytest.mark.parametrize(
    ("sites", "power_modes", "power_mw"),
    [
        ([EAST, EAST], [COVER, COVER], [0.2, 0.1]),
        ([EAST, EAST], [COVER, IDLE], [0.3, 0.0]),
        ([EAST, EAST], [COVER_PART, CHARGE_FULLY], [0.18, -0.5]),
        ([EAST, EAST], [DISCHARGE_FULLY, COVER], [0.5, 0.0]),
        ([EAST, 0], [COVER, COVER], [0.3, 0.0]),
    ],
)
def test_macro_actions_share_the_shortfall(sites, power_modes, power_mw, at_the_peak):
    macro_actions, blocks = at_the_peak
    action = macro_actions.actions(blocks, np.array([[*sites, *power_modes, 2, 4]]))[0]
    assert action[:6].reshape(2, 3).argmax(axis=1).tolist() == sites
    assert action[6:] == pytest.approx([*np.divide(power_mw, 0.5), 0.5, 1.0], abs=1e-5)


@pytest.mark.parametrize(
    ("power_mw", "power_modes"),
    [
        ([0.21, 0.1], [COVER, COVER]),
        ([0.5, -0.2], [DISCHARGE_FULLY, CHARGE_FULLY]),
        ([0.0, -0.01], [IDLE, IDLE]),
    ],
)
def test_set_points_become_the_nearest_choices(power_mw, power_modes, at_the_peak):
    macro_actions, blocks = at_the_peak
    found = macro_actions.nearest(
        blocks, np.array([[EAST, EAST]]), np.array([power_mw]), np.array([[0.3, 1.0]])
    )
    assert found.tolist() == [[EAST, EAST, *power_modes, 2, 4]]
