"""Today's speed beside that of a release, in CPU time. Run it after a change to the kernels or to Numba.

    git worktree add ../release 5fcf6a5
    python benchmarks/against_release.py ../release [--only compiling] [--rounds 3]

Each version runs in a process of its own, which compiles from nothing. The two take turns at every measure.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from common import interleaved_medians, print_table

# Reads an expression from each line, and prints the CPU seconds that it took.
# It uses only names that both versions have.
WORKER = """
import functools, sys, time
import gymnasium as gym

@functools.cache
def made(vector):
    import mess_env
    env = gym.make_vec(mess_env.ENV_ID, 256) if vector else gym.make(mess_env.ENV_ID)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env, [env.action_space.sample() for _ in range(47)]

def step(vector, count):
    env, actions = made(vector)
    for i in range(count):
        ended = env.step(actions[i % 47])[2]
        if not vector and ended:
            env.reset()

@functools.cache
def agent(name, case):
    from mess_agents import make_agent
    from mess_env import MESSRestoreEnv
    player = make_agent(name, case)
    return player, MESSRestoreEnv(player.case, action_mode=player.action_mode, obs_mode=player.obs_mode)

def decide(name, count, case="sioux_falls"):
    player, env = agent(name, case)
    seen = env.reset(seed=1000)[0]
    player.reset()
    for _ in range(count):
        action = player.act(seen)
        seen = env.step(player.revise(env.commit(action), action) if player.revises else action)[0]

for line in sys.stdin:
    start = time.process_time()
    eval(line)
    print(time.process_time() - start, flush=True)
"""
COMPILING = {
    "The first step": "step(False, 1)",
    "Then the first decision of `milp`": "decide('milp', 1)",
    "Then that of `general`": "decide('general', 1)",
}


def start(stack: ExitStack, root: Path) -> subprocess.Popen:
    """A worker for the code under `root`, with an empty cache of compiled code."""
    cache = stack.enter_context(tempfile.TemporaryDirectory())
    path = os.pathsep.join(str(folder.resolve()) for folder in (root, root / "agents"))
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return stack.enter_context(
        subprocess.Popen([sys.executable, "-c", WORKER], cwd=cache, env=environment, **pipes)
    )


def ask(worker: subprocess.Popen, expression: str) -> float:
    print(expression, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def row(name: str, then: float, now: float) -> tuple[str, ...]:
    return name, f"{then:.3g}", f"{now:.3g}", f"{now / then:.2f}"


def compiling(stack: ExitStack, roots: list[Path], rounds: int) -> list[subprocess.Popen]:
    """Print the medians over rounds of new workers, and return those of the last round."""
    taken = []
    for _ in range(rounds):
        stack.close()
        workers = [start(stack, root) for root in roots]
        taken.append([[ask(worker, each) for worker in workers] for each in COMPILING.values()])
    found = zip(COMPILING, np.median(taken, axis=0), strict=True)
    print_table(("CPU seconds", "Release", "Today", "Ratio"), (row(name, *pair) for name, pair in found))
    return workers


def rows(workers: list[subprocess.Popen]) -> Iterator[tuple[str, ...]]:
    def compare(name: str, rounds: int, expression: str) -> tuple[str, ...]:
        measures = {i: partial(ask, worker, expression) for i, worker in enumerate(workers)}
        interleaved_medians(measures, 1)  # the warm-up
        return row(name, *interleaved_medians(measures, rounds).values())

    yield compare("2,400 steps of `gym.make`", 41, "step(False, 2400)")
    for worker in workers:
        ask(worker, "step(True, 2000)")  # fills most of the topology cache
    yield compare("50 steps of 256 environments", 41, "step(True, 50)")
    for name, rounds in (("greedy", 21), ("learned", 21), ("general", 21), ("milp", 3)):
        yield compare(f"An episode of `{name}`", rounds, f"decide({name!r}, 24)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", type=Path, help="a checkout of it")
    parser.add_argument("--only", choices=["compiling"], help="leave out the other measures")
    parser.add_argument("--rounds", type=int, default=1, help="how often each version compiles")
    options = parser.parse_args()
    with ExitStack() as stack:
        workers = compiling(stack, [options.release, Path(__file__).parents[1]], options.rounds)
        if not options.only:
            print_table(("CPU seconds", "Release", "Today", "Ratio"), rows(workers))
