"""How every command reports mistakes and warnings: in a line on standard error."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import typer

from mess_agents.extras import explain
from mess_env.case import CaseWarning

_Arguments = ParamSpec("_Arguments")


def with_clean_messages(command: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Bad values, unusable files and missing packages give exit code 1, and Ctrl-C gives 130."""

    @functools.wraps(command)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CaseWarning)
            warnings.showwarning = functools.partial(_show_once, set())
            try:
                command(*args, **kwargs)
            except (ValueError, OSError, ImportError) as error:
                if os.environ.get("MESS_RESTORE_DEBUG") or isinstance(error, BrokenPipeError):
                    raise
                typer.echo(f"error: {_message(error)}", err=True)
                _show_notes(error)
                raise typer.Exit(1) from None
            except KeyboardInterrupt as interrupt:
                typer.echo("\nInterrupted.", err=True)
                _show_notes(interrupt)
                raise typer.Exit(130) from None

    return guarded


def _show_notes(error: BaseException) -> None:
    for note in getattr(error, "__notes__", ()):
        typer.echo(note, err=True)


def _show_once(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        typer.echo(f"warning: {message}", err=True)


def _message(error: Exception) -> str:
    if isinstance(error, ImportError):
        return explain(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)
