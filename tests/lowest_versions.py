"""For `make lowest`: `pins` prints the lowest declared core versions, and `run` tries the main job."""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

AGENTS = ["greedy", "milp", "learned"]
JOB = [
    "init",
    "check tiny",
    "run --case tiny --agent milp[certify=true] --gif episode.gif",
    f"benchmark --case sioux_falls --agents {','.join(AGENTS)} --seeds 0:2 --no-shipped --jobs 2 --out out",
    "report out",
]


def print_pins():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        name, _, versions = requirement.partition(">=")
        if not versions:
            sys.exit(f"pyproject.toml declares no lowest version of {requirement}")
        print(f"{name}=={versions.partition(',')[0]}")


def run_job():
    import typer.main

    from mess_agents.cli import app

    helps = ["--help", *(f"{name} --help" for name in typer.main.get_command(app).commands)]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        for line in [*helps, *JOB]:
            command = [Path(sys.executable).with_name("mess-restore"), *line.split()]
            result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            print("failed" if result.returncode else "passed", line, flush=True)
            if result.returncode:
                failed.append(line)
                print(result.stderr[-2000:])
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    {"pins": print_pins, "run": run_job}[sys.argv[1]]()
