import warnings
from pathlib import Path

import pytest

from mess_env.case import CaseError, CaseWarning, load_case
from mess_env.loading.inspection import inspect_file

SHARED = Path(__file__).parents[4] / "shared" / "data"


@pytest.fixture
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared/data is absent")
    return SHARED


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read():
    """The content of a file that must be readable."""

    def read(path, **options):
        found = inspect_file(path, options)
        assert not found.errors
        return found.content

    return read


@pytest.fixture
def said():
    """All errors and warnings about a file, as one text."""

    def said(path, **options):
        found = inspect_file(path, options)
        return "\n".join(
            [f"error: {error}" for error in found.errors] + [*found.likely_mistakes, *found.warnings]
        )

    return said


@pytest.fixture
def refusal():
    def refusal(case, overrides=None):
        with pytest.raises(CaseError) as caught, warnings.catch_warnings():
            warnings.simplefilter("ignore", CaseWarning)
            load_case(case, overrides)
        return str(caught.value)

    return refusal
