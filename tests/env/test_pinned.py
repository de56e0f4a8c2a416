"""The built-in cases keep the fingerprints, spaces and trajectories of the first release.

`samples/pinned_v0.json` was written by running this file on commit 4457b42. It must never be written again:
a change that moves a trajectory needs a new environment id.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces

from mess_env import MESSRestoreEnv

PINNED = Path(__file__).parent / "samples" / "pinned_v0.json"
CASES = ("sioux_falls", "sioux_falls_scarce", "singapore", "tiny")
MODES = (("continuous", "flat"), ("discrete", "flat"), ("discrete", "dict"), ("full", "dict"))
SETTINGS = [(case, *modes) for case, modes in itertools.product(CASES, MODES)]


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
    return [checksum(seen), checksum(rest)]


def measure(case, action_mode, obs_mode):
    env, rng = MESSRestoreEnv(case, action_mode=action_mode, obs_mode=obs_mode), np.random.default_rng(0)
    resets = [{"seed": 0}, {}, {"seed": 257}, {"options": {"disaster": env.case.disasters[0].name}}, {}]
    return {
        "fingerprint": env.case.fingerprint,
        "spaces": [describe(env.action_space), describe(env.observation_space)],
        "episodes": [episode(env, rng, **reset) for reset in resets],
    }


@pytest.mark.parametrize("setting", SETTINGS, ids=" ".join)
def test_a_built_in_case_is_as_released(setting):
    pinned, found = json.loads(PINNED.read_text())[" ".join(setting)], measure(*setting)
    assert found["fingerprint"] == pinned["fingerprint"]
    assert found["spaces"] == pinned["spaces"]
    assert np.array(found["episodes"]) == pytest.approx(np.array(pinned["episodes"]), rel=1e-10)


if __name__ == "__main__":
    rows = (f"{json.dumps(' '.join(setting))}: {json.dumps(measure(*setting))}" for setting in SETTINGS)
    print("{\n" + ",\n".join(rows) + "\n}")
