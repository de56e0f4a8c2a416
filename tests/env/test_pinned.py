"""The built-in cases keep their fingerprints, spaces and trajectories.

Each file in `samples` was written by `python test_pinned.py NAME`: `pinned_v0` with the package of commit
4457b42, `pinned_uncertain` with that of 5fcf6a5, and `pinned_storm` with the first that had storms. They must
never be written again: a change that moves a trajectory needs a new environment id.
"""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces

from mess_env import MESSRestoreEnv, load_case, load_disaster
from mess_env.case import recording

SAMPLES = Path(__file__).parent / "samples"
CASES = {
    "pinned_v0": ("sioux_falls", "sioux_falls_scarce", "singapore", "tiny"),
    "pinned_uncertain": ("sioux_falls_uncertain", "generated:1", "generated:2"),
    "pinned_storm": ("sioux_falls_storm", "case_v1_storm.yaml"),
}
MODES = (("continuous", "flat"), ("discrete", "flat"), ("discrete", "dict"), ("full", "dict"))
SETTINGS = [(name, case, *modes) for name in CASES for case, modes in itertools.product(CASES[name], MODES)]


def checksum(value):
    """A weighted sum, which unlike a hash allows for the last bits of another platform's logarithm."""
    if isinstance(value, dict):
        return sum(i * checksum(value[key]) for i, key in enumerate(sorted(value), 1))
    numbers = np.asarray(value, np.float64).ravel()
    return float(numbers @ (1.5 + np.sin(np.arange(len(numbers)))))


def draw(space, rng):
    if isinstance(space, spaces.Dict):
        return {key: draw(space[key], rng) for key in sorted(space)}
    if isinstance(space, spaces.MultiDiscrete):
        return np.floor(rng.random(space.shape) * space.nvec)
    if space.dtype == np.int8:
        return rng.random(space.shape) < 0.9
    if space.dtype == np.int64:
        return np.floor(rng.random(space.shape) * (space.high + 1))
    return space.low + rng.random(space.shape) * (space.high - space.low)


def describe(space):
    if isinstance(space, spaces.Dict):
        return {key: describe(part) for key, part in space.items()}
    limits = [getattr(space, name) for name in ("low", "high", "nvec", "n") if hasattr(space, name)]
    return f"{space.dtype}{space.shape} " + " ".join(f"{checksum(limit):.6g}" for limit in limits)


def episode(env, rng, **reset):
    """Checksums of the observations, and of everything else. Actions are held, so that trucks plug in."""
    seen, rest = [checksum(env.reset(**reset)[0])], []
    for t in range(env.case.intervals):
        if t % 3 == 0:
            action = draw(env.action_space, rng)
        if t % 5 == 4:
            seen.append(checksum(env.commit(action)))
        observation, reward, terminated, truncated, info = env.step(action)
        trims = [[trim.requested, trim.executed, trim.reason] for trim in info.pop("trimmed")]
        mask = env.action_masks() if isinstance(env.action_space, spaces.MultiDiscrete) else 0
        seen.append(checksum(observation))
        rest.append(
            checksum([reward, terminated, truncated, checksum(trims), checksum(mask), checksum(info)])
        )
        if terminated:
            break
    return [checksum(seen), checksum(rest)]


def measure(case, action_mode, obs_mode):
    case = SAMPLES / case if case.endswith(".yaml") else case
    env, rng = MESSRestoreEnv(case, action_mode=action_mode, obs_mode=obs_mode), np.random.default_rng(0)
    recorded = [{"options": {"disaster": disaster.name}} for disaster in env.case.disasters[:1]]
    resets = [{"seed": 0}, {}, {"seed": 257}, *recorded, {}]
    return {
        "fingerprint": env.case.fingerprint,
        "spaces": [describe(env.action_space), describe(env.observation_space)],
        "episodes": [episode(env, rng, **reset) for reset in resets],
    }


@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: " ".join(setting[1:]))
def test_a_built_in_case_is_as_released(setting):
    name, *setting = setting
    pinned, found = json.loads((SAMPLES / f"{name}.json").read_text())[" ".join(setting)], measure(*setting)
    assert found["fingerprint"] == pinned["fingerprint"]
    assert found["spaces"] == pinned["spaces"]
    assert np.array(found["episodes"]) == pytest.approx(np.array(pinned["episodes"]), rel=1e-10)


def test_a_stored_storm_opens_whole():
    case = load_case(SAMPLES / "case_v1_storm.yaml")
    assert [(site.name, site.junction) for site in case.sites[2:]] == [
        ("school", "hill"),
        ("substation town", "yard"),
    ]
    assert [crew.speed_km_h for crew in case.crews] == [30, 12]
    assert [truck.charge_power_mw for truck in case.trucks] == [None, 0]
    assert (case.damage.faults.share, case.grid_return.estimates.correlation_h) == (0.5, 12)
    assert [(fault.branch, fault.work_h) for fault in case.disasters[0].faults] == [
        ("2-3", 2.5),
        ("5-4", None),
    ]
    env = MESSRestoreEnv(case)
    env.reset(seed=0)
    stored, drawn = load_disaster(SAMPLES / "disaster_v1_storm.json", case), env.disaster()
    assert min(len(stored.faults), len(stored.outages), len(stored.estimates), stored.grid_return_h) > 0
    for convert in (recording.to_timeline, recording.to_faults):
        for found, expected in zip(convert(stored, case), convert(drawn, case), strict=True):
            assert np.allclose(found, expected, rtol=1e-12)


if __name__ == "__main__":
    settings = [setting for name, *setting in SETTINGS if name == sys.argv[1]]
    rows = (f"{json.dumps(' '.join(setting))}: {json.dumps(measure(*setting))}" for setting in settings)
    print("{\n" + ",\n".join(rows) + "\n}")
