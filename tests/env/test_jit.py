"""Compiling and caching, tried on a small package of kernels."""

import os
import subprocess
import sys

import numba
import pytest

from mess_env import MESSRestoreEnv

OUTER = """
from typing import NamedTuple
import numpy as np
import constants
from constants import TABLE
from inner import one
from mess_env.jit import kernel
class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray
@kernel
def total(pair):
    return constants.SCALE * one() + TABLE[1] + pair.left[0]
"""
INNER = (
    "from constants import ONE\nfrom mess_env.jit import inlined\n@inlined\ndef one():\n    return ONE + 0\n"
)
CONSTANTS = "ONE = 1\nSCALE = 2\nTABLE = (0, 10)\nUNUSED = 0\n"
PROGRAM = """
import pathlib, sys, numpy as np
from mess_env.jit import cache, compile_seconds
saved, save = [], cache.save
cache.save = lambda *arguments: saved.append(save(*arguments))
cache.PACKAGE_FOLDER = pathlib.Path("package", "kernels")
from outer import Pair, total
found = total(Pair(*np.array([[100], [200]], sys.argv[1])))
assert compile_seconds() > 0
print(found, "compiled" if saved else "loaded")
"""


@pytest.fixture
def start(tmp_path):
    for name, text in (("outer", OUTER), ("inner", INNER), ("constants", CONSTANTS)):
        (tmp_path / f"{name}.py").write_text(text)
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    return lambda kind="i8": subprocess.Popen(
        [sys.executable, "-c", PROGRAM, kind],
        cwd=tmp_path,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
    )


def printed(process):
    return process.communicate()[0].strip()


def test_whatever_a_kernel_is_built_from_is_noticed_when_it_changes(start, tmp_path):
    assert printed(start()) == "112 compiled"
    for name, old, new, expected in (
        ("constants", "UNUSED = 0", "UNUSED = 1", "112 loaded"),
        ("constants", "ONE = 1", "ONE = 2", "114 compiled"),
        ("constants", "SCALE = 2", "SCALE = 3", "116 compiled"),
        ("constants", "(0, 10)", "(0, 20)", "126 compiled"),
        ("inner", "+ 0", "+ 1", "129 compiled"),
        ("outer", "left: np.ndarray\n    right", "right: np.ndarray\n    left", "229 compiled"),
    ):
        path = tmp_path / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))
        assert printed(start()) == expected


def test_simultaneous_first_runs_compile_each_version_once(start):
    found = sorted(map(printed, [start(kind) for kind in ("i8", "f8", "i8", "f8")]))
    assert found == ["112 compiled", "112 loaded", "112.0 compiled", "112.0 loaded"]


def test_a_damaged_file_is_replaced(start, tmp_path):
    assert printed(start()) == "112 compiled"
    [path] = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:1000])
    assert [printed(start()) for _ in range(2)] == ["112 compiled", "112 loaded"]


def test_a_package_that_cannot_be_written_to_caches_in_the_users_folder(start, tmp_path):
    (tmp_path / "package").touch()  # unlike permissions, a file in the way stops root too
    assert [printed(start()) for _ in range(2)] == ["112 compiled", "112 loaded"]
    assert list((tmp_path / "home" / "mess-restore").rglob("*.nbc"))


def test_kernels_run_with_nowhere_to_cache(start, tmp_path):
    (tmp_path / "package").touch()
    (tmp_path / "home").touch()
    assert printed(start()) == "112 compiled"


def test_users_own_numba_functions_are_left_alone():
    MESSRestoreEnv("tiny").reset()
    scope = {}
    exec("def generated(x): return x + 1", scope)  # it has no module, like those of sympy.lambdify
    assert numba.njit(scope["generated"])(1) == 2
