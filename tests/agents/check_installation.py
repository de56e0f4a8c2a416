"""Install the committed project as a user would, with no extras, and use it outside the checkout.

    python tests/agents/check_installation.py [wheel] [git]

Each route gets a new virtual environment and compiles the kernels anew, which takes minutes; so pytest does
not collect this file. It needs git, and a package index for the dependencies.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
AGENTS = ["greedy", "milp", "milp-hedged", "general", "learned"]
EPISODE = """
import importlib.util, sys
import gymnasium as gym

env = gym.make("mess_env:MESSRestore-v0")
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
assert sys.modules["mess_env"].__file__.startswith(sys.prefix)
for extra in ("torch", "stable_baselines3", "pandapower", "distributed"):
    assert importlib.util.find_spec(extra) is None, extra
"""


def check(route: str, folder: Path) -> None:
    def run(*command: object, expect: int = 0) -> subprocess.CompletedProcess[str]:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        words = [str(word) for word in command]
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == expect, f"{shlex.join(words)}\n{done.stdout}\n{done.stderr}"
        return done

    venv.create(folder / "venv", with_pip=True)
    scripts = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
    python, command = (scripts / name for name in ("python", "mess-restore"))
    if route == "wheel":
        run("git", "clone", CHECKOUT, "source")
        run(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "wheels", "./source")
        run(python, "-m", "pip", "install", *folder.glob("wheels/*.whl"))
    else:
        run(python, "-m", "pip", "install", f"git+{CHECKOUT.as_uri()}")

    run(python, "-c", EPISODE)
    compare = (command, "benchmark", "--agents", ",".join(AGENTS), "--seeds", "1000", "--recompute", "--json")
    for case in ("sioux_falls_uncertain", "generated:7"):
        found = json.loads(run(*compare, "--case", case).stdout)["agents"]
        costs = {name: figures["mean_cost"] for name, figures in found.items()}
        assert list(costs) == AGENTS and min(costs.values()) > 0, costs
    suite = json.loads(run(command, "benchmark", "--suite", "tiny", "--out", "results", "--json").stdout)
    assert suite["agents"]["greedy"]["sources"]["shipped"] == 10
    run(command, "report", "results")

    refusal = run(command, "train", "--case", "tiny", expect=1).stderr
    assert "pip install" in refusal and "Traceback" not in refusal, refusal
    on_cluster = (
        "--case",
        "tiny",
        "--agents",
        "greedy",
        "--recompute",
        "--scheduler",
        "tcp://127.0.0.1:8786",
    )
    remedy = run(command, "benchmark", *on_cluster, expect=1).stderr.splitlines()[-1]
    run(*shlex.split(remedy.replace("\\", "/")))
    run(python, "-c", "import distributed")
    print(f"{route}: works; {costs}", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["wheel", "git"]:
        if chosen not in ("wheel", "git"):
            sys.exit(__doc__)
        with tempfile.TemporaryDirectory() as temporary:
            check(chosen, Path(temporary).resolve())
