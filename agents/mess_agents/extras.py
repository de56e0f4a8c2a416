"""What to tell someone who lacks an optional package."""

import sys
from importlib.metadata import requires

from mess_agents.shell import quote

_EXTRA_OF_MODULE = {
    "stable_baselines3": "rl",
    "sb3_contrib": "rl",
    "tensorboard": "rl",
    "torch": "rl",
    "pandapower": "grid",
    "dss": "opendss",
    "pettingzoo": "multiagent",
    "dask": "cluster",
    "distributed": "cluster",
}


def install_command(extra: str) -> str:
    """A command that installs an extra's packages into this interpreter, with or without a clone."""
    declared = (line.partition(";") for line in requires("mess-restore") or ())
    packages = [
        package.strip() for package, _, marker in declared if extra in marker.replace('"', "'").split("'")
    ]
    return " ".join([quote(sys.executable), "-m pip install", *(f'"{name}"' for name in packages)])


def explain(error: ImportError) -> str:
    """The error's message, with the remedy if an extra is missing."""
    extra = _EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
    if extra is None or "pip install" in str(error):  # explained already
        return str(error)
    return f"this needs {error.name}, of the extra `{extra}`. Install it with:\n  {install_command(extra)}"
