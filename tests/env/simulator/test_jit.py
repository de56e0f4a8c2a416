"""Where compiled code is kept, tried on a small package of kernels."""

import os
import subprocess
import sys

import pytest

HEAD = "from mess_env.simulator.jit import kernel\n"
CALLER = HEAD + "from inner import one\n@kernel\ndef twice():\n    return 2 * one()\n"
CALLED = HEAD + "@kernel\ndef one():\n    return {}\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "outer.py").write_text(CALLER)
    (tmp_path / "inner.py").write_text(CALLED.format(1))
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    code = "from outer import twice; print(twice(), 'loaded' if twice.stats.cache_hits else 'compiled')"
    return lambda: subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    ).strip()


def test_a_change_to_a_called_kernel_is_noticed(run, tmp_path):
    assert run() == "2 compiled"
    assert run() == "2 loaded"
    (tmp_path / "inner.py").write_text(CALLED.format(5))
    assert run() == "10 compiled"


def test_a_package_that_cannot_be_written_to_caches_in_the_users_folder(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # unlike permissions, a file in the way stops root too
    assert run() == "2 compiled"
    assert run() == "2 loaded"
    assert list((tmp_path / "home" / "mess-restore").rglob("*.nbc"))


def test_kernels_run_with_nowhere_to_cache(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run() == "2 compiled"
