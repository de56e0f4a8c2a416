"""Named arrays with a versioned JSON header, as an `.npz` file that holds no pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from mess_env.files import write_atomically

FORMAT_VERSION = 1

Header = TypeVar("Header", bound=BaseModel)


class FileContent(NamedTuple):
    """A file as it was when it was read, since a running training may replace it at any moment."""

    path: Path
    content: bytes

    @classmethod
    def of(cls, file: "Path | FileContent") -> Self:
        """Read `file`, unless that has been done."""
        return cls(*file) if isinstance(file, FileContent) else cls(file, file.read_bytes())


def write_archive(
    path: Path, kind: str, header: BaseModel, arrays: Mapping[str, Any], version: int = FORMAT_VERSION
) -> None:
    """Write `arrays` and `header` to `path`, as a file of the format `kind`."""
    text = json.dumps({"format": kind, "format_version": version, **header.model_dump(mode="json")})
    stream = io.BytesIO()
    np.savez_compressed(stream, header=np.array(text), **arrays)
    write_atomically(path, stream.getvalue(), overwrite=True)


def read_archive(
    file: Path | FileContent, kind: str, model: type[Header], latest: int = FORMAT_VERSION
) -> tuple[Header, dict[str, np.ndarray]]:
    """The header, as a `model`, and the arrays. Raises `ValueError` unless `file` is a sound `kind` file."""
    path, content = FileContent.of(file)
    refusal = f"{path} is not a {kind} file of `mess-restore train`"
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        fields = dict(json.loads(str(arrays.pop("header"))))
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ValueError(f"{refusal}, or it is damaged") from None
    if (found := fields.pop("format", None)) != kind:
        raise ValueError(f"{refusal}; it is a {found} file")
    require_version(fields.pop("format_version", None), str(path), latest)
    try:
        return model.model_validate(fields), arrays
    except ValidationError as error:
        raise ValueError(f"{path} is damaged: {describe_problems(error)}") from None


def require_version(version: object, source: str, latest: int = FORMAT_VERSION) -> None:
    """Raise a `ValueError` that names `source`, unless this release reads `version`."""
    if version not in range(1, latest + 1):
        raise ValueError(
            f"{source}: format_version is {version}, and this release reads version {latest}; "
            "a later one needs an upgrade of mess-restore"
        )


def describe_problems(error: ValidationError) -> str:
    """Pydantic's findings in one line."""
    return "; ".join(
        ": ".join([*map(str, found["loc"]), found["msg"].removeprefix("Value error, ")])
        for found in error.errors()
    )
