import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import cases
from mess_env import Case, DisasterModel, MESSRestoreEnv
from small_storms import STORMS

pytest.importorskip("pettingzoo")
from pettingzoo import test as conformance
from pettingzoo.utils.conversions import parallel_to_aec

from mess_env.multiagent import parallel_env


def same_names():
    fields = cases.small(4).model_dump()
    fields["trucks"][0]["name"] = fields["microgrids"][0]["name"]
    return Case.model_validate(fields)


CASES = {
    "paper's": "sioux_falls",
    "uncertain": "singapore_uncertain",
    "shared feeder": cases.stressed(),
    "no trucks": cases.uncertain(0, trucks=[]),
    "same names": same_names(),
    **{f"storm with {name}": case for name, case in STORMS.items()},
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
both_modes = pytest.mark.parametrize("action_mode", ["discrete", "continuous"])


class Flood(DisasterModel):
    def draw(self, case, timeline, rng):
        timeline.road_down[:] = rng.random(timeline.road_down.shape) < 0.4

    def draw_future(self, case, timeline, now, rng):
        self.draw(case, timeline, rng)


def sample(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


def joint(actions, action_mode):
    trucks = [action for agent, action in actions.items() if agent.startswith("truck")]
    levels = [action.item() for agent, action in actions.items() if agent.startswith("microgrid")]
    if action_mode == "discrete":
        crews = [action for agent, action in actions.items() if agent.startswith("crew")]
        return [a // 5 for a in trucks] + [a % 5 for a in trucks] + levels + crews
    return [score for a in trucks for score in a[:-1]] + [a[-1] for a in trucks] + levels


@every_case
@both_modes
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pettingzoos_own_tests_pass(case, action_mode):
    def make():
        return parallel_env(case, action_mode=action_mode)

    conformance.parallel_api_test(make())
    conformance.parallel_seed_test(make)
    conformance.api_test(parallel_to_aec(make()), num_cycles=30)
    conformance.seed_test(lambda: parallel_to_aec(make()), num_cycles=10)
    conformance.state_test(parallel_to_aec(make()), make(), num_cycles=2)


@every_case
@both_modes
@pytest.mark.parametrize("model", [None, Flood()], ids=["rates", "model"])
def test_a_team_pays_what_the_same_actions_cost_one_agent(case, action_mode, model):
    team = parallel_env(case, action_mode=action_mode, disaster_model=model)
    single = MESSRestoreEnv(case, action_mode=action_mode, disaster_model=model)
    assert team.max_num_agents == sum(map(len, (team.case.trucks, team.case.microgrids, team.case.crews)))
    for number, agent in enumerate(team.possible_agents):
        team.action_space(agent).seed(number)
    for seed in (3, None):
        team.reset(seed=seed)
        single.reset(seed=seed)
        assert team.disaster() == single.disaster()
        for t in range(team.case.intervals):
            if t % 3 == 0:  # held, so that trucks plug in
                actions = sample(team)
                if action_mode == "continuous":  # the next test directs crews in this mode
                    actions = {agent: a for agent, a in actions.items() if not agent.startswith("crew")}
            observations, rewards, terminations, _, infos = team.step(actions)
            flat, reward, ended, _, info = single.step(joint(actions, action_mode))
            assert (team.state() == flat).all()
            for agent in team.possible_agents:
                assert (rewards[agent], infos[agent]["cost"], terminations[agent]) == (
                    reward,
                    info["cost"],
                    ended,
                )
                assert observations[agent] in team.observation_space(agent)
            if ended:
                break
        assert team.agents == []


@pytest.mark.parametrize("case", ["sioux_falls_storm", STORMS["all parts"]], ids=["built in", "small"])
def test_in_continuous_mode_each_crew_takes_its_best_fault_of_those_that_are_left(case):
    team = parallel_env(case, action_mode="continuous")
    single = MESSRestoreEnv(case, action_mode="discrete")
    crews = [agent for agent in team.possible_agents if agent.startswith("crew")]
    rng, events = np.random.default_rng(0), set()
    for seed in range(3):
        team.reset(seed=seed)
        single.reset(seed=seed)
        while team.agents:
            actions = {agent: np.zeros(team.action_space(agent).shape) for agent in team.agents}
            liked = rng.uniform(-1, 1, len(actions["crew_0"]))  # by all, so that they compete
            state, choices = single.snapshot(), []
            for c, crew in enumerate(crews):
                actions[crew] = liked / 2 + rng.uniform(-0.5, 0.5, len(liked))
                free = set(np.flatnonzero(state["fault_open"])) - set(np.delete(state["crew_fault"], c))
                ranking = [1 + b for b in np.argsort(-actions[crew][1:]) if b in free]
                left = [choice for choice in ranking if choice not in choices]
                choices.append(left[0] if left and actions[crew][0] > 0 else 0)
                if choices[c]:
                    events.add("first" if left[0] == ranking[0] else "second")
                    events.add("stays" if left[0] == 1 + state["crew_fault"][c] else "moves")
            trucks, microgrids = len(team.case.trucks), len(team.case.microgrids)
            flat, reward, *_ = single.step([0] * trucks + [2] * trucks + [4] * microgrids + choices)
            assert team.step(actions)[1]["crew_0"] == reward and (team.state() == flat).all()
    assert events == {"first", "second", "stays", "moves"}


@every_case
@both_modes
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_masks_can_move_from_the_observations_to_info(case, action_mode):
    usual, moved = (parallel_env(case, action_mode=action_mode, mask_in=at) for at in ("observation", "info"))
    conformance.api_test(parallel_to_aec(moved), num_cycles=30)
    (expected, *_, costs), (found, *_, infos) = usual.reset(seed=3), moved.reset(seed=3)
    while usual.agents:
        for agent, seen in found.items():
            assert seen in moved.observation_space(agent)
            if action_mode == "discrete":
                seen = {"observation": seen, "action_mask": infos[agent].pop("action_mask")}
            assert data_equivalence((seen, infos[agent]), (expected[agent], costs[agent]), exact=True)
        actions = sample(usual)
        (expected, *_, costs), (found, *_, infos) = usual.step(actions), moved.step(actions)


@both_modes
@pytest.mark.parametrize("case", ["tiny", "sioux_falls_storm"])
def test_supersuit_gives_all_agents_one_pair_of_spaces(case, action_mode):
    supersuit = pytest.importorskip("supersuit")
    plain, inner = (parallel_env(case, action_mode=action_mode, mask_in="info") for _ in range(2))
    padded = supersuit.pad_action_space_v0(supersuit.pad_observations_v0(inner))
    for space_of in (padded.observation_space, padded.action_space):
        assert all(space_of(agent) == space_of("truck_0") for agent in padded.possible_agents)
    expected, found = plain.reset(seed=3), padded.reset(seed=3)
    while plain.agents:
        actions = sample(plain)
        expected, found = plain.step(actions), padded.step(actions)
        assert data_equivalence(found[-1], expected[-1], exact=True)  # the costs and the masks
        for agent, seen in expected[0].items():
            assert found[0][agent] in padded.observation_space(agent)
            assert found[0][agent].tolist() == [*seen, *[0] * (len(found[0][agent]) - len(seen))]


def blocks(flat, layout):
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in layout.values()])[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(layout.items(), parts, strict=True)}


def test_each_agent_sees_its_own_part_and_its_own_mask():
    empty_and_full = {"trucks.2.initial_soc": 0.1, "trucks.3.initial_soc": 0.9}
    team = parallel_env("sioux_falls_uncertain", overrides=cases.HEAVY_DAMAGE | empty_and_full)
    single = MESSRestoreEnv(team.case, action_mode="discrete")
    team.reset(seed=1)
    single.reset(seed=1)
    rng, seen_masks = np.random.default_rng(0), set()
    while team.agents:
        if single.snapshot()["interval"] % 5 == 0:  # held, so that batteries fill and run out
            actions = {agent: rng.integers(team.action_space(agent).n) for agent in team.agents}
        observations = team.step(actions)[0]
        whole = blocks(single.step(joint(actions, "discrete"))[0], single.observation_layout)
        flags = np.split(single.action_masks(), np.cumsum(single.action_space.nvec)[:-1])
        shared = {"clock": whole["clock"], "outage": whole["outage"]}
        for k in range(3):
            own = {
                "truck": whole["trucks"][k],
                "routes": whole["routes"][k],
                "microgrids": whole["microgrids"][:, :4],
            }
            seen = observations[f"truck_{k}"]
            assert data_equivalence(
                blocks(seen["observation"], team.observation_layouts[f"truck_{k}"]), shared | own, exact=True
            )
            assert seen["action_mask"].tolist() == [
                flags[k][a // 5] and flags[3 + k][a % 5] for a in range(25)
            ]
            seen_masks.add(seen["action_mask"].tobytes())
        for m in range(4):
            own = {
                "microgrid": whole["microgrids"][m],
                "routes": whole["routes"][:, m],
                "solar": whole["solar"][m],
                "generator_down": whole["generator_down"][m : m + 1],
            }
            seen = observations[f"microgrid_{m}"]["observation"]
            assert data_equivalence(
                blocks(seen, team.observation_layouts[f"microgrid_{m}"]), shared | own, exact=True
            )
    assert len(seen_masks) > 3


def test_in_a_storm_crews_see_the_faults_and_all_see_the_sources_that_concern_them():
    team = parallel_env("sioux_falls_storm")
    single = MESSRestoreEnv(team.case, action_mode="discrete")
    team.reset(seed=1)
    single.reset(seed=1)
    while team.agents:
        actions = sample(team)
        observations = team.step(actions)[0]
        whole = blocks(single.step(joint(actions, "discrete"))[0], single.observation_layout)
        seen = {a: blocks(o["observation"], team.observation_layouts[a]) for a, o in observations.items()}
        state = single.snapshot()
        for c in range(4):
            expected = {name: whole[name] for name in ("clock", "outage", "substations", "faults")}
            expected |= {"crew": whole["crews"][c], "microgrids": whole["microgrids"][:, :4]}
            expected |= {"connection_points": whole["connection_points"]}
            assert data_equivalence(seen[f"crew_{c}"], expected, exact=True)
            free = set(np.flatnonzero(state["fault_open"])) - set(np.delete(state["crew_fault"], c))
            assert set(np.flatnonzero(observations[f"crew_{c}"]["action_mask"]) - 1) == {-1, *free}
        assert (seen["truck_4"]["connection_points"] == whole["connection_points"]).all()
        assert (seen["microgrid_3"]["substations"] == whole["substations"]).all()
    assert whole["substations"].any()


@both_modes
def test_a_crews_bad_action_is_refused(action_mode):
    env = parallel_env(STORMS["all parts"], action_mode=action_mode)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"crew_1 chose 11; expected .*(0 to 10|shape \(11,\))"):
        env.step(sample(env) | {"crew_1": 11})


@pytest.mark.parametrize(
    ("action_mode", "change", "message"),
    [
        ("discrete", {"truck_0": 15}, "truck_0 chose 15; expected a whole number from 0 to 14"),
        ("discrete", {"microgrid_1": 0.5}, "microgrid_1 chose 0.5"),
        ("discrete", {"truck_0": [1, 2]}, r"truck_0 chose \[1, 2\]"),
        ("discrete", {"truck_0": None}, "truck_0 chose None"),
        ("discrete", {"truck_1": 0}, "keys truck_0, microgrid_0, microgrid_1; got .*truck_1"),
        ("continuous", {"truck_0": [0, 1]}, r"truck_0 .* shape \(4,\)"),
        ("continuous", {"microgrid_0": [np.inf]}, "microgrid_0 .* finite"),
    ],
)
def test_a_bad_action_names_its_agent_and_changes_nothing(action_mode, change, message):
    env = parallel_env("tiny", action_mode=action_mode)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(sample(env) | change)
    assert env.state()[0] == 0


def test_misuse_is_refused_and_a_recorded_disaster_is_played():
    with pytest.raises(ValueError, match="a team takes discrete or continuous"):
        parallel_env(action_mode="full")
    with pytest.raises(ValueError, match="mask_in is 'infos'; choose observation or info"):
        parallel_env(mask_in="infos")
    env = parallel_env(render_mode="ansi")
    for call in (env.state, lambda: env.step({})):
        with pytest.raises(ResetNeeded):
            call()
    with pytest.warns(UserWarning, match="disastre"):
        env.reset(options={"disastre": "paper"})
    single = MESSRestoreEnv(render_mode="ansi")
    for one in (env, single):
        one.reset(options={"disaster": "paper"})
    assert (env.disaster(), env.render()) == (single.disaster(), single.render())
