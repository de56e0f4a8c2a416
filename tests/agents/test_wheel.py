"""What a wheel holds. `check_installation.py` goes on to install and use it."""

import importlib.util
import subprocess
import sys
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


def test_the_wheel_holds_every_file_of_both_packages_and_nothing_else(tmp_path):
    isolation = ["--no-isolation"] if importlib.util.find_spec("hatchling") else []
    command = [sys.executable, "-m", "build", "--wheel", *isolation, "--outdir", tmp_path, CHECKOUT]
    built = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert built.returncode == 0, built.stdout + built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        (entry_points,) = (wheel.read(name) for name in wheel.namelist() if name.endswith("entry_points.txt"))
        wheel.extractall(tmp_path / "installed")

    sources = {
        path.relative_to(package.parent).as_posix()
        for package in (CHECKOUT / "mess_env", CHECKOUT / "agents" / "mess_agents")
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    recipes = {f"mess_agents/rl/recipes/{path.name}" for path in CHECKOUT.glob("configs/recipes/*")}
    assert packed == sources | recipes
    assert {"mess_env/case/data/tiny.yaml", "mess_agents/evaluation/reference/tiny/greedy.json"} <= packed
    assert b"mess-restore = mess_agents.cli:main" in entry_points

    script = "from mess_agents.rl.recipe import built_in_recipes; print(built_in_recipes()['ppo'])"
    found = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=tmp_path / "installed")
    assert Path(found.strip()).samefile(tmp_path / "installed/mess_agents/rl/recipes/ppo.yaml")
