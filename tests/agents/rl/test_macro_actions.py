import numpy as np
import pytest

from mess_agents.rl.networks.macro_actions import COVER, COVER_PART, EMPTY, FILL, REST, Orders
from mess_env.case import load_case
from mess_env.env import MESSRestoreEnv

EAST = 1


@pytest.fixture(scope="module")
def at_the_peak():
    """Two trucks at tiny's east, which lacks 0.3 MW. They can give 0.5 MW and 0.1 MW."""
    truck = {"depot": "yard", "speed_km_h": 20, "power_mw": 0.5, "capacity_mwh": 1, "discharge_efficiency": 1}
    trucks = [truck | {"name": "a", "initial_soc": 0.8}, truck | {"name": "b", "initial_soc": 0.2}]
    case = load_case("tiny", {"trucks": trucks, "microgrids.east.fuel_mwh": 5})
    env, orders = MESSRestoreEnv(case), Orders(case)
    observation, _ = env.reset(options={"disaster": "calm"})
    for _ in range(3):
        choices = np.array([[EAST, EAST, REST, REST, 0, 0]])
        observation = env.step(orders.actions(orders.layout.split(observation[None]), choices)[0])[0]
    assert env.snapshot()["truck_site"].tolist() == [EAST, EAST]
    return orders, orders.layout.split(observation[None])


@pytest.mark.parametrize(
    ("sites", "power_orders", "power_mw"),
    [
        ([EAST, EAST], [COVER, COVER], [0.2, 0.1]),
        ([EAST, EAST], [COVER, REST], [0.3, 0.0]),
        ([EAST, EAST], [COVER_PART, FILL], [0.18, -0.5]),
        ([EAST, EAST], [EMPTY, COVER], [0.5, 0.0]),
        ([EAST, 0], [COVER, COVER], [0.3, 0.0]),
    ],
)
def test_orders_share_the_shortfall(sites, power_orders, power_mw, at_the_peak):
    orders, blocks = at_the_peak
    action = orders.actions(blocks, np.array([[*sites, *power_orders, 2, 4]]))[0]
    assert action[:6].reshape(2, 3).argmax(axis=1).tolist() == sites
    assert action[6:] == pytest.approx([*np.divide(power_mw, 0.5), 0.5, 1.0], abs=1e-5)


@pytest.mark.parametrize(
    ("power_mw", "power_orders"),
    [([0.21, 0.1], [COVER, COVER]), ([0.5, -0.2], [EMPTY, FILL]), ([0.0, -0.01], [REST, REST])],
)
def test_set_points_become_the_nearest_choices(power_mw, power_orders, at_the_peak):
    orders, blocks = at_the_peak
    found = orders.nearest(blocks, np.array([[EAST, EAST]]), np.array([power_mw]), np.array([[0.3, 1.0]]))
    assert found.tolist() == [[EAST, EAST, *power_orders, 2, 4]]
