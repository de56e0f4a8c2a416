"""What chance decides in a storm, and that an agent learns none of it before its time."""

import copy

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

import cases
import invariants
from mess_env import Disaster, MESSRestoreEnv, MESSRestoreVectorEnv, load_case, save_disaster
from mess_env.case.recording import to_faults, to_timeline
from mess_env.planning import SystemModel

pytestmark = pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")
MODES = [("continuous", "flat"), ("discrete", "flat"), ("discrete", "dict"), ("full", "dict")]
MANY_FAULTS = {"damage.faults": {"share": 0.9, "estimate_median_h": 8}, "crews.*.speed_km_h": 2}


def trace(env, steps=None, actions=0, **reset):
    """All that an agent is shown under seeded random actions. Each entry ends with the `dict` observation."""
    env.action_space.seed(actions)
    policy = invariants.random_policy(env, np.random.default_rng(actions))
    masks = env.action_masks if hasattr(env.action_space, "nvec") else tuple
    shown, ended = [(env.reset(**reset), masks(), env.snapshot())], False
    while not ended and (steps is None or len(shown) <= 2 * steps):
        action = policy(None)
        shown.append((env.commit(action), masks(), env.snapshot()))
        result = env.step(action)
        shown.append((result, masks(), env.snapshot()))
        ended = result[2]
    return shown


def first_difference(one, other):
    pairs = enumerate(zip(one, other, strict=False))
    return next((i for i, pair in pairs if not data_equivalence(*pair, exact=True)), None)


@pytest.mark.parametrize("model", [None, cases.Windfall()], ids=["rates", "model"])
def test_a_disaster_depends_on_its_seed_alone(model):
    """Nor on the fleet or the crews, so those can be compared on the same disasters."""
    seed, disasters = cases.WHOLE_STORMS[0], []
    for actions, (action_mode, obs_mode) in enumerate(MODES):
        case = cases.storm(seed, **[{}, {}, {"trucks": []}, {"crews": []}][actions])
        env = MESSRestoreEnv(case, action_mode=action_mode, obs_mode=obs_mode, disaster_model=model)
        trace(env, actions=actions, seed=3)
        first = env.disaster()
        trace(env, actions, actions)
        disasters.append((first, env.disaster()))
    assert all(pair == disasters[0] for pair in disasters)
    assert () != disasters[0][0].faults != disasters[0][1].faults


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
@pytest.mark.parametrize("model", [None, cases.Windfall()], ids=["rates", "model"])
def test_a_saved_disaster_replays_exactly(tmp_path, suffix, model):
    for seed, (action_mode, obs_mode) in zip(cases.WHOLE_STORMS, MODES, strict=False):
        options = {"case": cases.storm(seed), "action_mode": action_mode, "obs_mode": obs_mode}
        env = MESSRestoreEnv(disaster_model=model, **options)
        drawn = trace(env, seed=seed)
        path = save_disaster(env.disaster(), tmp_path / f"{seed}{suffix}")
        assert data_equivalence(trace(MESSRestoreEnv(**options), options={"disaster": path}), drawn, True)


@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES)
def test_nothing_gives_away_work_before_a_crew_arrives(action_mode, obs_mode):
    """All work that is hidden up to some moment is changed. The first difference is then a crew's arrival."""
    partings = []
    for seed in cases.WHOLE_STORMS:
        case = cases.storm(seed, **{"crews.*.speed_km_h": 4})
        env = MESSRestoreEnv(case, action_mode=action_mode, obs_mode=obs_mode, info_mode="fixed")
        true, disaster = trace(env, seed=seed), env.disaster()
        faulted = np.flatnonzero(true[0][-1]["fault_open"])
        revealed = np.array([entry[-1]["fault_work_h"][faulted] > 0 for entry in true])
        for moment, factor in ((0, 9), (len(true) // 2, 0.01)):
            hidden = ~revealed[moment]
            faults = [
                fault.model_copy(update={"work_h": fault.work_h * factor}) if changed else fault
                for fault, changed in zip(disaster.faults, hidden, strict=True)
            ]
            other = trace(env, options={"disaster": disaster.model_copy(update={"faults": faults})})
            partings.append(first_difference(true, other))
            assert partings[-1] == next(iter(np.flatnonzero(revealed[:, hidden].any(axis=1))), None)
    assert sum(parting is not None and parting > 4 for parting in partings) >= 3


@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES)
def test_nothing_gives_away_the_hour_of_return(action_mode, obs_mode):
    for seed in cases.WHOLE_STORMS:
        case = cases.storm(seed, **{"grid_return.median_h": 1000})
        env = MESSRestoreEnv(case, action_mode=action_mode, obs_mode=obs_mode, info_mode="fixed")
        late, intervals = trace(env, seed=seed), 2 + seed % 5
        early = env.disaster().model_copy(update={"grid_return_h": intervals * case.interval_h})
        other = trace(env, options={"disaster": early})
        assert first_difference(late, other) == 2 * intervals
        shown, hidden = (entries[2 * intervals][0][4] for entries in (late, other))
        assert shown["interruption_cost"] == hidden["interruption_cost"]


@pytest.mark.parametrize("committed", [False, True])
@pytest.mark.parametrize("model", [None, cases.Windfall()], ids=["rates", "model"])
def test_a_fork_keeps_what_was_seen_and_redraws_the_rest(model, committed):
    case = load_case("sioux_falls_storm", {"grid_return.median_h": 200})
    env = MESSRestoreEnv(case, action_mode="discrete", obs_mode="dict", disaster_model=model)
    trace(env, 6, seed=1)
    action = env.action_space.sample()
    if committed:
        env.commit(action)
    seen, true, untouched = env.snapshot(), to_faults(env.disaster(), case), copy.deepcopy(env)
    revealed, forks = seen["fault_work_h"] > 0, [env.fork(seed) for seed in (1, 1, 2)]
    hidden = (seen["fault_open"] == 1) & ~revealed
    assert min(revealed.sum(), hidden.sum()) > 3
    assert forks[0].disaster() == forks[1].disaster() != forks[2].disaster()
    for fork in forks[1:]:
        own = to_faults(fork.disaster(), case)
        assert data_equivalence(fork.snapshot(), seen, exact=True)
        assert (fork.action_masks() == env.action_masks()).all()
        assert (own.estimate_h == true.estimate_h).all()
        assert (own.work_h == true.work_h)[~hidden].all()
        # In the model, one revealed fault tells the work of all.
        assert (np.isclose(own.work_h, true.work_h, rtol=1e-12)[hidden] == (model is not None)).all()
    assert data_equivalence(env.step(action), untouched.step(action), exact=True)


@pytest.mark.parametrize("model", [None, cases.Windfall()], ids=["rates", "model"])
def test_a_fork_does_not_depend_on_what_is_hidden(model):
    """That includes whether a branch with an open fault is down for another cause too."""
    met = 0
    for seed in cases.WHOLE_STORMS:
        case = cases.storm(seed, **MANY_FAULTS, **{"grid_return.median_h": 1000})
        env = MESSRestoreEnv(case, obs_mode="dict", disaster_model=model)
        seen, true = trace(env, 2, seed=seed)[-1][-1], env.disaster()
        faulted, expected = np.flatnonzero(seen["fault_estimate_h"]), env.fork(7).disaster()
        hidden = [fault for fault, b in zip(true.faults, faulted, strict=True) if not seen["fault_work_h"][b]]
        changes = {
            "faults": [f.model_copy(update={"work_h": 77}) if f in hidden else f for f in true.faults],
            "outages": [*true.outages, *({"feeder": f.feeder, "branch": f.branch} for f in hidden)],
            "grid_return_h": 3 * case.interval_h,
        }
        other = trace(env, 2, options={"disaster": true.model_copy(update=changes)})[-1][-1]
        met += len(hidden)
        assert data_equivalence(other, seen, exact=True)
        assert env.fork(7).disaster() == expected
    assert met > 10


def test_a_fork_after_the_return_keeps_it_and_plays_its_own_disaster():
    for seed in cases.WHOLE_STORMS:
        case = cases.storm(seed, **MANY_FAULTS, **{"grid_return.median_h": 0.1})
        env = MESSRestoreEnv(case, obs_mode="dict")
        trace(env, 3, seed=seed)
        fork, ended = env.fork(seed), False
        before, disaster = fork.snapshot(), fork.disaster()
        assert disaster.grid_return_h == env.disaster().grid_return_h == case.interval_h
        while not ended:
            after, _, ended, _, info = fork.step(env.action_space.sample())
            invariants.check_step(case, before, after, info)
            invariants.check_disaster(case, disaster, before := after)


def test_faults_follow_their_law_in_disasters_and_forks():
    law = {"share": 0.3, "estimate_median_h": 2, "estimate_log_sd": 0.5, "error_log_sd": 0.9}
    changes = {"damage.faults": law, "feeders.1.network.branches.1-2.mean_up_h": float("inf")}
    env, rows = MESSRestoreEnv("sioux_falls_storm", overrides=changes | {"horizon_h": 2}), []
    for seed in range(120):
        env.reset(seed=seed)
        true = to_faults(env.disaster(), env.case)
        env.redraw_future(seed)
        rows.append([*true, to_faults(env.disaster(), env.case).work_h])
    estimate_h, work_h, redrawn_h = np.transpose(rows, (1, 0, 2))
    faulted = estimate_h > 0
    assert faulted.any(axis=0).tolist() == [False] + [True] * 147
    assert stats.binomtest(faulted.sum(), 120 * 147, 0.3).pvalue > 0.001
    assert faulted.sum(axis=1).var() == pytest.approx(147 * 0.3 * 0.7, rel=0.4)
    estimates, *works = (np.log(hours[faulted]) for hours in (estimate_h, work_h, redrawn_h))
    scores = [(estimates - np.log(2)) / 0.5, *((work - estimates) / 0.9 for work in works)]
    assert min(stats.kstest(score, "norm").pvalue for score in scores) > 0.001
    assert np.corrcoef(scores) == pytest.approx(np.eye(3), abs=4 / faulted.sum() ** 0.5)


def outage(correlation_h, interval_h=1.0, every_h=3, median_h=10):
    """`tiny`, with estimates of its end."""
    estimates = {"every_h": every_h, "log_sd": 0.6, "correlation_h": correlation_h}
    changes = {"horizon_h": 24, "interval_h": interval_h, "disasters": [], "profiles.*.repeat": True}
    return load_case(
        "tiny", changes | {"grid_return": {"median_h": median_h, "log_sd": 0.5, "estimates": estimates}}
    )


@pytest.mark.parametrize(("correlation_h", "interval_h"), [(8, 1), (0.7, 0.5), (500, 2), (0, 1)])
def test_the_posterior_is_that_of_a_multivariate_normal(correlation_h, interval_h):
    issued_h, said_h = np.array([1.2, 4, 4.4, 11.9, 15]), np.array([30, 14, 17, 9, 26])
    env = MESSRestoreEnv(outage(correlation_h, interval_h), obs_mode="dict")
    estimates = [{"issued_h": at, "return_h": hour} for at, hour in zip(issued_h, said_h, strict=True)]
    shown = trace(env, options={"disaster": Disaster(estimates=estimates)})
    seen_h, end_h = (
        np.ceil(issued_h / interval_h) * interval_h,
        np.arange(1, 24 / interval_h + 1) * interval_h,
    )
    prior = np.diff(stats.lognorm.cdf(end_h[:-1], 0.5, scale=10), prepend=0, append=1)
    for t, (*_, seen) in enumerate(shown[:-1:2]):
        known, chance = seen_h <= t * interval_h, prior * (end_h > t * interval_h)
        if known.any():
            apart_h = abs(seen_h[known, None] - seen_h[known])
            covariance = 0.6**2 * (np.exp(-apart_h / correlation_h) if correlation_h else apart_h == 0)
            log_errors = np.log(said_h[known] / end_h[:, None])
            log_density = stats.multivariate_normal(cov=covariance).logpdf(log_errors)
            chance = chance * np.exp(log_density - log_density.max())
        assert seen["outage_survival"] == pytest.approx(1 - chance.cumsum() / chance.sum(), abs=1e-9)
    assert known.all()


@pytest.mark.parametrize(("correlation_h", "every_h"), [(12, 2.5), (2, 1)])
def test_the_posterior_is_calibrated_and_drawn_errors_persist_as_stated(correlation_h, every_h):
    count = 5000
    envs = MESSRestoreVectorEnv(count, outage(correlation_h, every_h=every_h), obs_mode="dict")
    seen, lasted, running, said = envs.reset(seed=0)[0], np.zeros(count), np.ones(count, bool), []
    for _ in range(24):
        said.append((seen["outage_survival"], seen["return_estimate_h"][:, 0], running))
        lasted += running
        seen, _, ended, *_ = envs.step(np.zeros(envs.action_space.shape))
        running = running & ~ended
    for now, later in ((0, 9), (3, 6), (7, 7), (8, 14), (15, 22)):
        survival, _, running = said[now]
        chance, outlasted = survival[running, later], lasted[running] > later + 1
        for group in np.array_split(np.argsort(chance), 5):
            spread = np.sqrt((chance[group] * (1 - chance[group])).sum())
            assert abs(outlasted[group].sum() - chance[group].sum()) < 4 * spread + 1
        assert np.ptp(chance) > 0.3
    hours = np.array([0, 3, 5, 8])  # at which both schedules issue one
    errors = np.array([np.log(said[t][1] / lasted)[lasted > 8] for t in hours])
    assert min(stats.kstest(error / 0.6, "norm").pvalue for error in errors) > 0.001
    expected = np.exp(-abs(hours[:, None] - hours) / correlation_h)
    assert np.corrcoef(errors) == pytest.approx(expected, abs=4 / errors.shape[1] ** 0.5)


@pytest.mark.parametrize("issued_h", [6, 7])
def test_a_forks_next_estimate_keeps_part_of_the_last_error(issued_h):
    """The next is due at hour 9. A recorded one may be out of turn."""
    case = outage(10, median_h=20)
    env = MESSRestoreEnv(case, obs_mode="dict")
    trace(env, 7, options={"disaster": Disaster(estimates=[{"issued_h": issued_h, "return_h": 40}])})
    kept, scores = np.exp(-(9 - issued_h) / 10), []
    for seed in range(1200):
        env.redraw_future(seed)
        timeline = env._batch.timeline(0)
        if timeline.estimate_h[9]:
            last, new = np.log(np.array([40, timeline.estimate_h[9]]) / (timeline.grid_back.argmax() + 1))
            scores.append((new - kept * last) / (0.6 * np.sqrt(1 - kept**2)))
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert np.std(scores) == pytest.approx(1, abs=0.08)


def test_a_model_draws_faults_and_work_for_episodes_and_planners():
    case = cases.storm(cases.WHOLE_STORMS[0], damage=cases.CERTAIN["damage"] | {"faults": None})
    env, model = (
        MESSRestoreEnv(case, obs_mode="dict", disaster_model=cases.Windfall()),
        SystemModel(case, cases.Windfall()),
    )
    seen, _ = env.reset(seed=0)
    true = to_faults(env.disaster(), case)
    assert seen["fault_open"].tolist() == [b % 2 == 0 for b in range(len(true.work_h))]
    assert np.ptp(true.work_h[::2] / true.estimate_h[::2]) < 1e-12
    assert len({rows.sum() for rows in model.futures(seen, 20, np.random.default_rng(0)).branch_down}) > 3
    plain = SystemModel(case).futures(
        seen, 20, np.random.default_rng(0), 3
    )  # which takes estimates to be true
    assert (plain.branch_down[:, :2] == plain.branch_down[0, :2]).all()


def test_a_model_sees_no_hidden_work_and_cannot_change_what_was_seen():
    class Vandal(cases.Windfall):
        def draw_faults(self, case, faults, timeline, rng):
            faults.estimate_h[:], faults.work_h[:] = 4, 55
            timeline.load_factor[:] = 0

        def draw_work(self, case, faults, revealed, rng):
            assert ((faults.work_h == 55) == revealed).all()
            faults.estimate_h[:], faults.work_h[:], revealed[:] = 0, 7, False

    env = MESSRestoreEnv("sioux_falls_storm", obs_mode="dict", disaster_model=Vandal())
    seen = trace(env, 3, seed=0)[-1][-1]
    assert to_timeline(env.disaster(), env.case).load_factor.any()
    redrawn = to_faults(env.fork(0).disaster(), env.case)
    assert (redrawn.estimate_h == 4).all()
    assert (redrawn.work_h == np.where(seen["fault_work_h"] > 0, 55, 7)).all()
    assert set(redrawn.work_h) == {7, 55}


@pytest.mark.parametrize("method", ["draw_faults", "draw_work"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda faults: faults.work_h.fill(np.nan), "must be finite and not negative"),
        (lambda faults: faults.work_h.fill(np.inf), "must be finite and not negative"),
        (lambda faults: faults.work_h.fill(-1), "must be finite and not negative"),
        (lambda faults: faults.work_h.fill(0), r"branch \d+ has an `estimate_h` but no `work_h`"),
        (lambda faults: faults._replace(), "in place"),
        (lambda faults: faults.work_h, "in place"),
    ],
)
def test_a_models_mistakes_are_named_and_change_nothing(method, spoil, message):
    model = cases.Windfall()
    env = MESSRestoreEnv(cases.storm(cases.WHOLE_STORMS[0]), obs_mode="dict", disaster_model=model)
    seen, disaster = env.reset(seed=0)[0], env.disaster()
    setattr(model, method, lambda case, faults, *_: spoil(faults))
    with pytest.raises(ValueError, match=f"disaster model Windfall: .*{message}"):
        env.reset(seed=1) if method == "draw_faults" else env.redraw_future(1)
    assert data_equivalence(env.snapshot(), seen, exact=True)
    assert env.disaster() == disaster
