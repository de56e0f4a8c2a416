"""Whatever stops the real command, the folder keeps all that it held, and does not contradict itself."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from mess_agents import benchmark, load_results

resource = pytest.importorskip("resource", reason="these tests need POSIX signals and resource limits")

COMMAND = [Path(sys.executable).with_name("mess-restore"), "benchmark", "--case", "tiny", "--out", "out"]
BOTH = ["--agents", "greedy,patient:act", "--seeds", "20:23"]

# While the file `hold` exists, it says so in the episode of seed 21, and waits.
AGENT = """
import os, sys, time
from mess_env import MESSRestoreEnv

env = MESSRestoreEnv("tiny")
env.reset(seed=21)
HELD = env.step([0.0] * 6)[0]
del env

def act(observation):
    if (observation == HELD).all() and os.path.exists("hold"):
        print("holding", file=sys.stderr, flush=True)
        while os.path.exists("hold"):
            time.sleep(0.02)
    return [0.0] * 6
"""


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """The files of a finished run in `out`."""
    monkeypatch.chdir(tmp_path)
    Path("patient.py").write_text(AGENT)
    benchmark({"greedy": "greedy", "patient:act": lambda _: [0.0] * 6}, "tiny", range(20, 24), out="out")
    return {path: path.read_bytes() for path in Path("out").rglob("[!.]*.*")}


@contextmanager
def held(*options):
    Path("hold").touch()
    command = [*COMMAND, *BOTH, *options]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=hear_ctrl_c
    ) as process:
        try:
            assert "holding\n" in process.stderr
            yield process
        finally:
            process.kill()
    Path("hold").unlink(missing_ok=True)


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits that it is ignored


def assert_kept(earlier):
    for path, content in earlier.items():
        if "episodes" in path.parts:
            assert json.loads(path.read_bytes())["summary"] == json.loads(content)["summary"]
        elif path.name != "own_agents.json":  # which notes the new run
            assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("stop", "jobs"), [(signal.SIGINT, "1"), (signal.SIGINT, "2"), (signal.SIGKILL, "1")]
)
def test_a_stopped_recomputation_loses_nothing_and_resumes(earlier, stop, jobs):
    with held("--recompute", "--jobs", jobs) as process:
        os.killpg(process.pid, stop)
        said = process.stderr.read()
        if stop == signal.SIGINT:
            assert process.wait() == 130
            assert "To resume, repeat the command without recompute" in said and "Traceback" not in said
    assert_kept(earlier)
    with pytest.warns(UserWarning, match="later run that has not finished"):
        before = load_results("out")
    assert (before.failed, len(before.disasters)) == (0, 4)

    if stop == signal.SIGKILL:
        resumed = subprocess.run([*COMMAND, *BOTH, "--json"], capture_output=True, check=True)
        found = json.loads(resumed.stdout)["agents"]["patient:act"]
        assert (found["costs"], found["sources"]["saved"]) == (before.costs("patient:act")[:3], 1)
        assert not Path("out/unfinished").exists()


def test_a_second_run_into_the_folder_is_refused(earlier):
    with held() as process:
        with pytest.raises(FileExistsError, match="another benchmark is writing to out"):
            benchmark("random", "tiny", [20], out="out")
        Path("hold").unlink()
        assert process.wait() == 0
    shown = json.loads(Path("out/summary.json").read_text())
    assert list(shown["agents"]) == load_results("out").agents == ["greedy", "patient:act"]


def test_a_failed_write_names_its_file_and_keeps_the_tables(earlier):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    command = [*COMMAND, "--agents", "greedy", "--seeds", "20:23"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=fill_the_disk)
    assert done.returncode == 1
    assert "error: out/unfinished/benchmark.json: File too large" in done.stderr and "resume" in done.stderr
    assert_kept(earlier)
    assert load_results("out").failed == 0
