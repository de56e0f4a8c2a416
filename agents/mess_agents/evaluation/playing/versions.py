"""The installed code that an episode was played with."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from mess_agents.evaluation.playing.user_code import PROJECT_FOLDERS, digest_of_files

_PACKAGES = (
    "mess-restore",
    "gymnasium",
    "numpy",
    "numba",
    "scipy",
    "pyomo",
    "highspy",
    "torch",
    "stable-baselines3",
)

# Taken at import, so that it describes the code that runs even if a file is edited later.
_SOURCE = digest_of_files([path for folder in PROJECT_FOLDERS for path in sorted(folder.rglob("*.py"))])


@cache
def versions() -> dict[str, str]:
    """Python, the platform, the libraries that can move a cost, and a digest of this project's `source`."""
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found | {"source": _SOURCE}


def same_code(earlier: Mapping[str, str]) -> bool:
    """Whether the `versions` of an earlier episode are today's.

    A library that only one of the two had is passed over, since a cluster's workers may lack an extra.
    """
    now = versions()
    shared = (package for package in _PACKAGES if package in now and package in earlier)
    return all(earlier.get(key) == now[key] for key in ("source", *shared))
