"""The environment's speed and memory, as ratios within one run. Prints tables of docs/speed.md.

    python benchmarks/speed_env.py [rates] [training] [growth] [memory] [compiling] [start]

Run it on a quiet machine. Actions are random, and resets are included.
"""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import against_release
import gymnasium as gym
import numpy as np
from common import MEGABYTES, enlarged, fresh_process, interleaved_medians, print_table, seconds, street_grid

import mess_env

BATCH = 256
WARM_UP_BATCH_STEPS = 2000
WARM_UP_SINGLE_STEPS = 5000


def single(env: gym.Env, steps: int = 2400) -> Callable[[], float]:
    """A measure of seconds per step."""
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(997)])
    env.reset(seed=0)

    def run(count: int) -> None:
        for action in itertools.islice(actions, count):
            if any(env.step(action)[2:4]):
                env.reset()

    run(WARM_UP_SINGLE_STEPS)
    return lambda: seconds(lambda: run(steps)) / steps


def batched(
    episodes: int = 2, warm_up: int = WARM_UP_BATCH_STEPS, **arguments: object
) -> Callable[[], float]:
    """The same for one environment of a batch. A call that only resets takes time, but counts as no step."""
    envs = gym.make_vec(mess_env.ENV_ID, num_envs=BATCH, **arguments)
    envs.action_space.seed(0)
    actions = itertools.cycle([envs.action_space.sample() for _ in range(47)])
    envs.reset(seed=0)

    def seconds_per_step(calls: int) -> float:
        begun = time.perf_counter()
        stepped = [envs.step(action)[4]["_cost"] for action in itertools.islice(actions, calls)]
        return (time.perf_counter() - begun) / np.sum(stepped)

    seconds_per_step(warm_up)
    return lambda: seconds_per_step(25 * episodes)


def rates() -> None:
    measures = {
        "Pendulum-v1": single(gym.make("Pendulum-v1"), 6000),
        "`gym.make`": single(gym.make(mess_env.ENV_ID)),
        f"{BATCH} environments": batched(),
        f"{BATCH} environments, two threads": batched(threads=2),
        "`gym.make`, `sioux_falls_uncertain`": single(
            gym.make(mess_env.ENV_ID, case="sioux_falls_uncertain")
        ),
        f"{BATCH} environments, `sioux_falls_uncertain`": batched(case="sioux_falls_uncertain"),
    }
    found = interleaved_medians(measures, 31)
    rows = ((name, f"{1 / each:,.0f}", f"{found['Pendulum-v1'] / each:.2f}") for name, each in found.items())
    print_table(("Environment", "Steps per second", "Times Pendulum-v1"), rows)


def array_bytes(thing: object) -> int:
    if isinstance(thing, tuple):
        return sum(map(array_bytes, thing))
    return thing.nbytes if isinstance(thing, np.ndarray) else 0


def growth() -> None:
    cases = {
        "base": "sioux_falls",
        "40 feeders, 30 trucks": enlarged(40, 30),
        "1,000 junctions": street_grid(),
    }
    one = interleaved_medians(
        {name: single(gym.make(mess_env.ENV_ID, case=case), 480) for name, case in cases.items()}, 9
    )
    many = interleaved_medians({name: batched(1, case=case) for name, case in cases.items()}, 5)
    batches = {name: mess_env.MESSRestoreVectorEnv(BATCH, case)._batch for name, case in cases.items()}
    size = {name: array_bytes((batch.states, batch.buffers)) for name, batch in batches.items()}
    rows = (
        [name, *(f"{found[name] / found['base']:.1f}" for found in (one, many, size))]
        for name in list(cases)[1:]
    )
    print_table(("Times `sioux_falls`", "Step, `gym.make`", "Step, batched", "Memory per environment"), rows)


def compiling() -> None:
    with ExitStack() as stack:
        worker = against_release.start(stack, Path(__file__).parents[1])
        rows = (
            (name, f"{against_release.ask(worker, each):.0f}")
            for name, each in against_release.COMPILING.items()
        )
        print_table(("With nothing compiled", "CPU seconds"), rows)


def start() -> None:
    def first_step(name: str) -> Callable[[], float]:
        code = (
            f"import gymnasium as g; e = g.make({name!r}); e.reset(seed=0); e.step(e.action_space.sample())"
        )
        return lambda: seconds(lambda: fresh_process(code + "; import os; os._exit(0)"))

    found = interleaved_medians(
        {name: first_step(name) for name in ("Pendulum-v1", "mess_env:MESSRestore-v0")}, 11
    )
    rows = ((name, f"{each:.2f}", f"{each / found['Pendulum-v1']:.1f}") for name, each in found.items())
    print_table(("New process", "Seconds to the first step", "Times Pendulum-v1"), rows)


def training() -> None:
    import torch
    from stable_baselines3 import PPO

    from mess_agents.rl.vec_env import MESSRestoreVecEnv

    class Timed(MESSRestoreVecEnv):
        inside = 0.0

        def step_wait(self) -> tuple:
            begun, result = time.perf_counter(), super().step_wait()
            self.inside += time.perf_counter() - begun
            return result

    def rows() -> Iterator[tuple[str, str, str]]:
        for name, steps, settings in (
            ("Stable-Baselines3's defaults", 3072, {}),
            (
                "Minibatches of 512 and 3 epochs, as in the `ppo` recipe",
                15_360,
                {"batch_size": 512, "n_epochs": 3},
            ),
        ):
            envs = Timed(128)
            model, runs = PPO("MlpPolicy", envs, n_steps=24, seed=1_000_000, **settings).learn(2 * steps), []
            for _ in range(5):
                envs.inside, begun = 0.0, time.perf_counter()
                model.learn(steps, reset_num_timesteps=False)
                runs.append((time.perf_counter() - begun, envs.inside))
            total, inside = np.median(runs, axis=0)
            yield name, f"{steps / total:,.0f}", f"{inside / total:.0%}"

    torch.set_num_threads(1)
    print_table(("PPO on 128 environments", "Steps per second", "Time in the environment"), rows())


def memory() -> None:
    batch = """
import mess_env
envs = mess_env.MESSRestoreVectorEnv(1024)
envs.reset(seed=0)
for step in range(1, 2051):
    envs.step(envs.action_space.sample())
    if step in (100, 1025, 2050):
        print(f"{resident_mb():.0f}")
"""
    found = ", ".join(fresh_process(MEGABYTES + batch).split())
    print(f"\nAfter 0.1, 1 and 2 million steps, a process with 1,024 environments holds {found} MB.")


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (rates, training, growth, memory, compiling, start)}
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
