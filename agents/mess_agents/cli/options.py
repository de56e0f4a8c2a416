"""What several commands have in common."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from mess_agents.catalogue import AGENTS, BuiltInAgent, Suite
from mess_env.loading import BUILT_IN_CASES

CASE_HELP = f"{', '.join(BUILT_IN_CASES)}, generated:N, storm:N, or a case file."
AGENT_HELP = (
    f"{', '.join(AGENTS)}, a trained policy's path, or module:callable. Settings go in brackets: "
    "'milp[scenarios=1,certify=true]'."
)
SUITE_HELP = "One of the suites below: a case and its seeds, with the reference agents beside yours."

Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a value of the case. May be repeated."),
]
DisasterModelName = Annotated[
    str | None,
    typer.Option(
        "--disaster-model",
        metavar="MODULE:OBJECT",
        help="Your own DisasterModel, or its class. It draws the disasters in place of the case's rates.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]


def listed(heading: str, entries: Mapping[str, BuiltInAgent | Suite]) -> str:
    """A paragraph of help with a line for each entry. Its first character keeps Click from wrapping it."""
    width = max(map(len, entries))
    lines = (f"  {name:<{width}}  {entry.description}" for name, entry in entries.items())
    return "\n".join(["\b", f"{heading}:", *lines])


def require_suffix(path: Path | None, *suffixes: str) -> None:
    """Refuse an output's `path`, if one was given, unless it ends in one of `suffixes`."""
    if path and path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in {' or '.join(suffixes)}")


def require_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Find out before the work, and not after it, that a file cannot be written."""
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is named for two outputs")
        seen.add(path.resolve())
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; give the name of a file")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists already; choose another name, or add --overwrite")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise PermissionError(f"{path} cannot be written: {folder} is not a writable folder")


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever agents, solvers and their processes print."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)
