"""The grid's return, trips, solar power and persistent errors, through the environment's public face."""

import copy

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

import cases
import enumeration
import invariants
from mess_env import (
    CaseError,
    Disaster,
    DisasterModel,
    MESSRestoreEnv,
    MESSRestoreVectorEnv,
    load_case,
    load_disaster,
    save_disaster,
)
from mess_env.case.recording import to_disaster, to_timeline
from mess_env.planning import SystemModel

MODES = [("continuous", "flat"), ("discrete", "flat"), ("discrete", "dict"), ("full", "dict")]
CALM = {"load_error": 0, "damage": cases.CERTAIN["damage"]}


def trace(env, steps=None, **reset):
    """Everything that an agent is shown in an episode of seeded random actions, moment by moment."""
    env.action_space.seed(0)
    seen, ended = [env.reset(**reset)], False
    while not ended and len(seen) != steps:
        action = env.action_space.sample()
        mask = env.action_masks() if hasattr(env.action_space, "nvec") else None
        committed, result = env.commit(action), env.step(action)
        seen.append((mask, committed, *result))
        ended = result[2]
    return seen


@pytest.mark.parametrize("action_mode", ["continuous", "discrete", "full"])
def test_energy_balances_and_every_rule_holds(action_mode):
    infos = []
    for seed in range(8):
        infos += invariants.play_checked(
            cases.uncertain(seed, interval_h=[1, 0.5, 2][seed % 3]), seed, action_mode
        )
        invariants.play_checked(enumeration.random_case(seed + len(action_mode) * 8), seed, action_mode)
    assert sum(info["curtailed_mw"].any() for info in infos) > 5
    assert sum(info["solar_mw"].any() for info in infos) > 5


@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES)
def test_gymnasiums_checks_pass(action_mode, obs_mode):
    env = MESSRestoreEnv("sioux_falls_uncertain", action_mode=action_mode, obs_mode=obs_mode)
    check_env(env, skip_render_check=True)


def test_solar_power_is_used_before_fuel_charges_trucks_and_is_curtailed():
    """West has 0.4 MW of load and 1 MW of sun, and its generator has tripped in the second hour."""
    sunny = {
        "profiles.sun": {"factors": [1, 1, 0.25], "repeat": True},
        "microgrids.west.solar": {"peak_mw": 1, "profile": "sun"},
        "damage.generators": cases.NEVER,
        "depots.yard.junction": "west",
    }
    env = MESSRestoreEnv(load_case("tiny", CALM | sunny), action_mode="discrete")
    env.reset(options={"disaster": Disaster(outages=[{"generator": "west", "from_h": 1, "until_h": 2}])})
    infos = [env.step([0, power, 8, 0])[4] for power in (2, 0, 2)]
    found = [
        [info[key][0] for key in ("solar_mw", "curtailed_mw", "generation_mw", "truck_power_mw")]
        for info in infos
    ]
    assert np.array(found) == pytest.approx(
        np.array([[0.4, 0.6, 0, 0], [0.9, 0.1, 0, -0.5], [0.25, 0, 0.15, 0]])
    )
    assert [info["generation_cost"] for info in infos] == pytest.approx([0, 0, 75])


def test_when_the_grid_returns_the_episode_ends_and_trucks_pay_their_way_home():
    env = MESSRestoreEnv(
        load_case("tiny", {"grid_return": {"median_h": 3, "log_sd": 1}}), action_mode="discrete"
    )
    env.reset(options={"disaster": Disaster(grid_return_h=1.5)})
    steps = [env.step([0, 2, 4, 4]) for _ in range(2)]
    assert [(step[2], step[3], step[4]["transport_cost"]) for step in steps] == [
        (False, False, 80),
        (True, False, 80),
    ]
    with pytest.raises(ResetNeeded):
        env.step([0, 2, 4, 4])


def test_the_posterior_is_bayes_rule():
    case = load_case("sioux_falls_uncertain")
    env, hours = MESSRestoreEnv(case, obs_mode="dict"), np.arange(1, 73)
    estimates = [{"issued_h": 0, "return_h": 50}, {"issued_h": 5.5, "return_h": 20}]
    seen = trace(env, 10, options={"disaster": Disaster(estimates=estimates)})[-1][2]
    chance = np.diff(stats.lognorm.cdf(hours[:-1], 0.6, scale=30), prepend=0, append=1) * (hours > 9)
    chance *= stats.lognorm.pdf(50, 0.7, scale=hours) * stats.lognorm.pdf(20, 0.7, scale=hours)
    assert seen["outage_survival"] == pytest.approx(1 - chance.cumsum() / chance.sum(), abs=1e-12)
    assert seen["return_estimate_h"] == [20]


def test_the_posterior_is_calibrated():
    case = load_case(
        cases.uncertain(1, horizon_h=24, **{"profiles.*.repeat": True}), {"grid_return.median_h": 10}
    )
    envs = MESSRestoreVectorEnv(6000, case, obs_mode="dict")
    seen, lasted, running, said = envs.reset(seed=0)[0], np.zeros(6000), np.ones(6000, bool), {}
    for t in range(24):
        said[t], lasted = (seen["outage_survival"], running), lasted + running
        seen, _, ended, *_ = envs.step(np.zeros(envs.action_space.shape))
        running = running & ~ended
    for now, later in ((0, 9), (3, 6), (7, 7), (8, 14), (15, 22)):
        chance, outlasted = said[now][0][said[now][1], later], lasted[said[now][1]] > later + 1
        for group in np.array_split(np.argsort(chance), 5):
            spread = np.sqrt((chance[group] * (1 - chance[group])).sum())
            assert abs(outlasted[group].sum() - chance[group].sum()) < 4 * spread + 1
        assert np.ptp(chance) > 0.4


def test_the_forecast_is_revised_by_the_last_error():
    case = load_case("sioux_falls_uncertain")
    env, base = MESSRestoreEnv(case, obs_mode="dict"), SystemModel(case).timeline(Disaster()).load_factor
    high = [{"name": name, "factors": 1.2 * base[:, p]} for p, name in ((0, "residential"), (3, "sun"))]
    seen = trace(env, 21, options={"disaster": Disaster(loads=high)})[-1][2]
    for profile, last_seen in ((0, 19), (3, 17)):
        expected = base[20:, profile] * (1 + 0.2 * np.exp((last_seen - np.arange(20, 72)) / 10))
        assert seen["load_forecast"][20:, profile] == pytest.approx(expected)
    assert seen["load_factor"] == pytest.approx(seen["load_forecast"][20])


@pytest.mark.parametrize(("sd", "correlation_h", "interval_h"), [(1, 10, 1), (0.7, 3, 0.5), (0.9, 20, 2)])
def test_the_error_that_is_carried_on_is_the_one_after_the_cut(sd, correlation_h, interval_h):
    """The recursion of docs/uncertainty.md. Small independent errors reveal the seeds' normal numbers."""

    def errors(**error):
        changes = {"horizon_h": 48, "interval_h": interval_h, "disasters": [], "profiles.*.repeat": True}
        model = SystemModel(load_case("tiny", changes | {"profiles.*.error": error}))
        env, played = MESSRestoreEnv(model.case, obs_mode="dict"), []
        for seed in range(10):
            seen, _ = env.reset(seed=seed)
            played.append(model.timeline(env.disaster()).load_factor)
        futures = model.futures(seen, 10, np.random.default_rng(0)).load_factor
        return np.concatenate([played, futures]) / seen["load_forecast"] - 1

    normal, found = errors(sd=0.01) / 0.01, errors(sd=sd, correlation_h=correlation_h)
    rho, expected = np.exp(-interval_h / correlation_h), np.maximum(sd * normal, -1)
    for t in range(1, expected.shape[1]):
        expected[:, t] = np.maximum(rho * expected[:, t - 1] + sd * np.sqrt(1 - rho**2) * normal[:, t], -1)
    assert (expected == -1).sum() > 10
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES)
def test_two_disasters_look_the_same_until_they_part(action_mode, obs_mode):
    env = MESSRestoreEnv("sioux_falls_uncertain", action_mode=action_mode, obs_mode=obs_mode)
    long = trace(env, seed=2)
    timeline = to_timeline(env.disaster(), env.case)
    timeline.grid_back[11:], timeline.estimate_h[12:], timeline.generator_down[12:] = True, 0, True
    short = trace(env, options={"disaster": to_disaster(timeline, env.case, "short")})
    assert len(short) == 13 < len(long)
    assert data_equivalence(short[:12], long[:12], exact=True)
    assert data_equivalence(short[12][:2], long[12][:2], exact=True)


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
@pytest.mark.parametrize("interval_h", [1, 1 / 3])
def test_a_saved_disaster_replays_exactly(tmp_path, suffix, interval_h):
    env = MESSRestoreEnv(cases.uncertain(2, interval_h=interval_h), obs_mode="dict")
    drawn = trace(env, seed=5)
    path = save_disaster(env.disaster(), tmp_path / f"storm{suffix}")
    assert any(outage.generator for outage in load_disaster(path, env.case).outages)
    assert data_equivalence(trace(env, options={"disaster": path}), drawn, exact=True)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"grid_return_h": 3}, "needs a case with `grid_return`"),
        ({"estimates": [{"issued_h": 0, "return_h": 3}]}, "needs a case with `grid_return.estimates`"),
        ({"outages": [{"generator": "west"}]}, "needs a case with `damage.generators`"),
        ({"outages": [{"generator": "north"}]}, "has no generator north"),
    ],
)
def test_a_disaster_cannot_hold_what_the_case_would_hide(fields, message):
    with pytest.raises(CaseError, match=message):
        load_disaster(Disaster(**fields), load_case("tiny"))


class Landslide(DisasterModel):
    """Every road fails for good in one interval, each as likely as the next."""

    def draw(self, case, timeline, rng):
        self.draw_future(case, timeline, -1, rng)

    def draw_future(self, case, timeline, now, rng):
        happened = now >= 0 and timeline.road_down[now].any()
        first = 0 if happened else rng.integers(now + 1, case.intervals + 1)
        timeline.road_down[:] = (np.arange(case.intervals) >= first)[:, None]


@pytest.mark.parametrize("model", [None, Landslide()])
@pytest.mark.parametrize("autoreset_mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES[::2])
def test_a_batch_agrees_with_single_environments(action_mode, obs_mode, autoreset_mode, model):
    options = {
        "case": cases.uncertain(0),
        "action_mode": action_mode,
        "obs_mode": obs_mode,
        "disaster_model": model,
    }
    envs = MESSRestoreVectorEnv(4, threads=2, autoreset_mode=autoreset_mode, **options)
    singles, ended, endings = [MESSRestoreEnv(**options) for _ in range(4)], [False] * 4, set()
    envs.reset(seed=10)
    envs.action_space.seed(0)
    for i, env in enumerate(singles):
        env.reset(seed=10 + i)
    for _ in range(25):
        actions = envs.action_space.sample()
        seen, rewards, terminated, *_ = envs.step(actions)
        endings.add(terminated.sum())
        for i, env in enumerate(singles):
            own, reward, ended[i] = (env.reset()[0], 0, False) if ended[i] else env.step(actions[i])[:3]
            assert (reward, ended[i]) == (rewards[i], terminated[i])
            if ended[i] and autoreset_mode == "SameStep":
                own, ended[i] = env.reset()[0], False
            row = {key: values[i] for key, values in seen.items()} if obs_mode == "dict" else seen[i]
            assert data_equivalence(own, row, exact=True)
    assert 1 in endings


@pytest.mark.parametrize("committed", [False, True])
@pytest.mark.parametrize("model", [None, Landslide()])
def test_a_fork_has_the_same_past_and_its_own_future(model, committed):
    env = MESSRestoreEnv("sioux_falls_uncertain", obs_mode="dict", disaster_model=model)
    trace(env, 8, seed=2)
    if committed:
        env.commit(env.action_space.sample())
    true, untouched = env.disaster(), copy.deepcopy(env)
    forks = [env.fork(seed) for seed in (1, 1, 2)]
    own, again, other = (to_timeline(fork.disaster(), env.case) for fork in forks)
    real = to_timeline(true, env.case)
    assert data_equivalence(forks[0].snapshot(), env.snapshot(), exact=True)
    assert data_equivalence(own, again, exact=True)
    for timeline in (own, other):
        assert (timeline.branch_down[:8] == real.branch_down[:8]).all()
        assert (timeline.road_down[:8] == real.road_down[:8]).all()
        assert (timeline.load_factor == real.load_factor).all(axis=1).sum() == 7 + committed
    assert (own.branch_down != other.branch_down).any()
    action = env.action_space.sample()
    assert forks[0].step(action)[4]["load_factor"] == pytest.approx(own.load_factor[7])
    assert data_equivalence(env.step(action), untouched.step(action), exact=True)
    assert env.disaster() == true


def test_redrawn_futures_are_distributed_like_the_true_ones():
    """Whatever mixes past and future is the same for both, over many pasts. The redraw comes at night."""
    env, rows = MESSRestoreEnv(cases.uncertain(1, **{"grid_return.median_h": 7}), obs_mode="dict"), []
    model, action = SystemModel(env.case), np.zeros(env.action_space.shape)

    def mixtures(timeline, seen, start=0):
        now, sun = 4 - start, timeline.load_factor[5 - start, 2] / 0.4 - 1
        last, estimate_h = start + timeline.grid_back.argmax(), timeline.estimate_h[6 - start]
        load = timeline.load_factor[now + 1, 0] / seen["load_forecast"][5, 0]
        trips = (timeline.generator_down[now + 1] != seen["generator_down"]).sum()
        return [
            sun,
            sun - seen["forecast_error"][2],
            load,
            last,
            last - seen["outage_survival"].sum(),
            estimate_h,
            trips,
        ]

    for seed in range(900):
        env.reset(seed=seed)
        if not any(env.step(action)[2] for _ in range(4)):
            seen, true = env.snapshot(), env._batch.timeline(0)
            planned = [series[0] for series in model.futures(seen, 1, np.random.default_rng(seed))]
            env.redraw_future(seed)
            rows.append(
                [
                    mixtures(true, seen),
                    mixtures(env._batch.timeline(0), seen),
                    mixtures(true._make(planned), seen, 4),
                ]
            )
    true, *drawn = np.transpose(rows, (1, 2, 0))
    for sample in drawn:
        assert (
            min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in zip(true, sample, strict=True))
            > 0.001
        )
        assert (sample[0] != true[0]).mean() > 0.99


def test_a_planner_draws_futures_from_a_users_model():
    env = MESSRestoreEnv(load_case("tiny", CALM), obs_mode="dict", disaster_model=Landslide())
    steps = trace(env, 3, options={"disaster": "calm"})
    past, model, rng = (
        [step[1] for step in steps[1:]],
        SystemModel(env.case, Landslide()),
        np.random.default_rng(0),
    )
    futures = model.futures(steps[-1][2], 600, rng, past=past)
    assert futures.road_down[:, :, 0].mean(axis=0) == pytest.approx([0, 1 / 4, 2 / 4, 3 / 4], abs=0.06)
    with pytest.raises(ValueError, match="lacks interval 0"):
        model.futures(steps[-1][2], 1, rng)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda timeline: timeline.load_factor.fill(np.nan), "`load_factor` must be finite"),
        (lambda timeline: timeline.generator_down.fill(True), "needs a case with `damage.generators`"),
        (lambda timeline: timeline._replace(), "in place"),
    ],
)
def test_a_models_mistakes_are_named(spoil, message):
    model = Landslide()
    model.draw = lambda case, timeline, rng: spoil(timeline)
    with pytest.raises(ValueError, match=f"disaster model Landslide: .*{message}"):
        MESSRestoreEnv("tiny", disaster_model=model).reset()
    with pytest.raises(TypeError, match="give an instance"):
        MESSRestoreEnv("tiny", disaster_model=Landslide)
