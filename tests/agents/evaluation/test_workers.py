"""One process, several and a cluster give the same costs, whichever of them is killed."""

import functools
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

from mess_agents import benchmark
from mess_env import load_case, save_case, save_disaster

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it stops processes with POSIX signals")

COMMANDS = Path(sys.executable).parent
SEEDS = range(20, 24)
CASE = load_case("tiny", {"trucks.1.power_mw": 0.4})

# It logs the end of each episode. Episodes are numbered as they begin, and a test can hold them.
AGENT = """
import functools, itertools, os, time
from mess_agents.rules import GreedyAgent

SIGNALS = {signals!r}

@functools.cache
def scale():
    return 0.9

class Slow(GreedyAgent):
    def reset(self):
        for self.number in itertools.count(1):
            try:
                os.mkdir(f"{{SIGNALS}}/began-{{self.number}}")
                break
            except FileExistsError:
                pass
        os.mkdir(f"{{SIGNALS}}/began-{{self.number}}/{{os.getpid()}}")
        while os.path.exists(f"{{SIGNALS}}/hold-{{self.number}}"):
            time.sleep(0.02)

    def act(self, observation, action_mask=None):
        print("chatter")
        return super().act(observation) * scale()

    def diagnostics(self):
        os.mkdir(f"{{SIGNALS}}/ended-{{self.number}}")
        return {{"threads": os.environ.get("OMP_NUM_THREADS")}}
"""


def eventually(condition):
    deadline = time.monotonic() + 300  # a cold start compiles the kernels
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@contextmanager
def started(*command, **options):
    with subprocess.Popen([COMMANDS / command[0], *map(str, command[1:])], **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Study:
    """A user's folder with a case, a disaster and an agent, none of which a cluster's workers can import."""

    def __init__(self, root):
        self.folder, self.signals = root / "client", root / "signals"
        self.signals.mkdir()
        save_case(CASE, self.folder / "city.yaml")
        save_disaster(CASE.disasters[1], self.folder / "storm.yaml")
        (self.folder / "slow.py").write_text(AGENT.format(signals=str(self.signals)))

    def start(self, *options):
        words = "benchmark --case city.yaml --seeds 20:24 --disasters storm.yaml --out out --json"
        agents = ",".join(serial_costs())
        return started(
            "mess-restore",
            *words.split(),
            "--agents",
            agents,
            *options,
            cwd=self.folder,
            stdout=subprocess.PIPE,
        )

    @contextmanager
    def holding(self, *episodes):
        """Hold these episodes. Gives a function that waits until they have begun, for their process ids."""
        for number in episodes:
            (self.signals / f"hold-{number}").touch()

        def player(number):
            return int(eventually(lambda: list(self.signals.glob(f"began-{number}/*")))[0].name)

        yield lambda: [player(number) for number in episodes]
        for number in episodes:
            (self.signals / f"hold-{number}").unlink()

    def finish(self, process, abandoned=0):
        """Check that the costs are the serial ones, and that one episode alone was repeated, as a check."""
        agents = json.loads(process.communicate(timeout=300)[0])["agents"]
        assert {name: found["costs"] for name, found in agents.items()} == serial_costs()
        assert len(list(self.signals.glob("ended-*"))) == len(SEEDS) + 2 + abandoned
        assert process.returncode == 0
        return agents

    def saved(self):
        return {path: path.stat().st_ino for path in self.folder.glob("out/episodes/*/*.json")}


def scaled_greedy(case):
    from mess_agents.rules import GreedyAgent

    greedy = GreedyAgent(case)

    def policy(observation):
        return greedy.act(observation) * 0.9

    policy.obs_mode = "dict"
    return policy


@functools.cache
def serial_costs():
    agents = {"slow:Slow": scaled_greedy, "random": "random", "milp[scenarios=1]": "milp[scenarios=1]"}
    serial = benchmark(agents, CASE, SEEDS, disasters="storm")
    assert serial.failed == 0
    return {name: serial.costs(name) for name in agents}


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix_only
def test_two_jobs_survive_a_killed_main_process_and_a_killed_worker(study):
    with study.holding(3, 4) as players, study.start("--jobs", 2) as main:
        workers = [psutil.Process(pid) for pid in players()]
        main.kill()
        eventually(lambda: all(map(has_ended, workers)))
    before = study.saved()

    with ExitStack() as stack:
        with study.holding(6) as players:
            main = stack.enter_context(study.start("--jobs", 2))
            os.kill(players()[0], signal.SIGKILL)
        agents = study.finish(main)
    assert agents["slow:Slow"]["sources"] == {"computed": 3, "saved": 2, "shipped": 0}
    assert before.items() <= study.saved().items()
    diagnostics = [json.loads(path.read_text())["diagnostics"] for path in study.saved()]
    assert Counter(found.get("threads") for found in diagnostics)["1"] == len(SEEDS) + 1


@posix_only
def test_a_cluster_survives_a_killed_worker_and_a_killed_client(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, **local) as cluster, ExitStack() as stack:
        address = cluster.scheduler_address
        options = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --no-nanny --nthreads 1"
        for name in ("first", "second"):
            (tmp_path / name).mkdir()
            stack.enter_context(started("dask", "worker", address, *options.split(), cwd=tmp_path / name))
        eventually(lambda: len(cluster.scheduler.workers) == 2)

        with study.holding(3, 4) as players, study.start("--scheduler", address) as main:
            players()
            eventually(lambda: sum("threads" in path.read_text() for path in study.saved()) == 2)
            main.kill()
            eventually(lambda: not cluster.scheduler.tasks)
        eventually(lambda: len(list(study.signals.glob("ended-*"))) == 4)  # two of them for nobody

        with study.holding(6) as players:
            main = stack.enter_context(study.start("--scheduler", address))
            os.kill(players()[0], signal.SIGKILL)
        agents = study.finish(main, abandoned=2)
    assert agents["slow:Slow"]["sources"] == {"computed": 3, "saved": 2, "shipped": 0}


def test_an_episode_that_kills_every_worker_fails_alone(monkeypatch):
    monkeypatch.setattr("mess_agents.evaluation.distributing.local._ATTEMPTS", 1)
    agents = {"fatal": lambda observation: os._exit(1), "idle": lambda observation: np.zeros(6)}
    results = benchmark(agents, "tiny", [20], jobs=2)
    assert "died" in results.records["fatal"][0].error
    assert results.costs("idle") == benchmark({"idle": agents["idle"]}, "tiny", [20]).costs("idle")
