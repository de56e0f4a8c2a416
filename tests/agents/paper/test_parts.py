import numpy as np
import pytest

from mess_agents.milp.model.arcs import Arc
from mess_agents.paper.maps import first_detour
from mess_agents.paper.published import STUDIES
from mess_agents.paper.sizes import Size, count, network_size
from mess_agents.paper.tables import size_table
from mess_env import MESSRestoreEnv, load_case
from mess_env.render.scene import Scene


@pytest.mark.parametrize("study", STUDIES.values())
def test_the_published_costs_add_up_to_their_totals(study):
    parts = [study.results[f"{part}_cost"] for part in ("interruption", "generation", "transport", "battery")]
    assert np.sum(parts, axis=0) == pytest.approx(study.results["total_cost"], abs=1)


def test_column_b_of_table_v_contradicts_itself():
    """Columns a and c fix the demand. With it, column b's percentages give another interruption cost."""
    table = {key: np.array(row) for key, row in STUDIES["singapore"].results.items()}
    restored = np.column_stack([table["critical_restored"], table["noncritical_restored"]]) / 100
    cost_per_mwh = (1 - restored) * (10_000, 2_000)
    demand_mwh = np.linalg.solve(cost_per_mwh[::2], table["interruption_cost"][::2])
    total_restored = 100 * restored @ demand_mwh / demand_mwh.sum()
    assert total_restored == pytest.approx([60.01, 65.17, 61.66], abs=0.02)  # b is published as 61.85
    assert cost_per_mwh[1] @ demand_mwh == pytest.approx(301_700, abs=100)  # and as 344,747


def test_an_arc_of_four_intervals_needs_three_virtual_nodes():
    size = count([[Arc(0, 0, 0, 0, 1, 0, True, 0.0), Arc(0, 0, 0, 1, 4, 1, False, 320.0)]] * 2)
    assert size == Size(variables=4, constraints=2, virtual_nodes=6)
    assert "`town` 10 4 60.0% 8 2 75.0%" in " ".join(size_table({"town": size}).replace("|", "").split())


def test_only_trips_longer_than_an_interval_need_virtual_nodes():
    def virtual_nodes(speed_km_h):
        case = load_case("tiny", {"trucks.1.speed_km_h": speed_km_h, "damage.roads.mean_up_h": np.inf})
        return network_size(case, MESSRestoreEnv(case, obs_mode="dict").reset(seed=0)[0]).virtual_nodes

    assert virtual_nodes(20) == 0 < virtual_nodes(10)


def test_a_detour_is_the_first_trip_that_the_damage_changed():
    env = MESSRestoreEnv("tiny", obs_mode="dict")
    states, infos = [env.reset(options={"disaster": "storm"})[0]], []
    for scores in ([1, 0, 0], [0, 1, 0]):  # to the west, and then to the east while that road is down
        state, *_, info = env.step(np.array([*scores, 0, 0, 0], np.float32))
        states.append(state)
        infos.append(info)
    scene = Scene(env.case)
    detour, (yard, _, east) = (
        first_detour(scene, dict(enumerate(scene.replay(states, infos))), 2),
        scene.junction_xy,
    )
    assert detour.interval == 1
    assert np.array_equal(detour.taken[-2:], [yard, east])
    assert yard.tolist() not in detour.otherwise.tolist()
