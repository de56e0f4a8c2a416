"""`mess-restore check`: what a file holds, and all that is wrong with it."""

import json
from typing import Annotated, Any

import typer

_MOST_LINES = 50


def check(
    file: Annotated[
        str,
        typer.Argument(help="A case (file or built-in name), feeder, road map, profile table or disaster."),
    ],
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a value, or give an option such as length_unit=mi."
        ),
    ] = None,
    case: Annotated[
        str | None, typer.Option(help="Check FILE as a disaster that must fit this case.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the summary and the messages as JSON.")
    ] = False,
) -> None:
    """Validate and summarise a case, a feeder or a road network.

    Exits with 1 if there is an error or a likely mistake, and with 0 if there are only warnings.
    """
    from mess_env.case import parse_overrides
    from mess_env.case.loading.inspection import inspect_file
    from mess_env.case.summary import summarise

    found = inspect_file(file, parse_overrides(assignments), case)
    summary = summarise(found.content) if found.content else {}
    messages = {"errors": found.errors, "likely_mistakes": found.likely_mistakes, "warnings": found.warnings}
    is_ok = not (found.errors or found.likely_mistakes)
    if as_json:
        typer.echo(json.dumps({"file": file, "ok": is_ok, **summary, **messages}, indent=2))
    else:
        for key, value in summary.items():
            typer.echo(f"{key:<20} {_as_text(value)}")
    for kind, lines in messages.items():
        label = kind.removesuffix("s").replace("_", " ")
        for line in lines[:_MOST_LINES]:
            typer.echo(f"{label}: {line}", err=True)
        if len(lines) > _MOST_LINES:
            typer.echo(f"{label}: and {len(lines) - _MOST_LINES:,} more; --json lists all", err=True)
    if not is_ok:
        raise typer.Exit(1)


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_as_text, value)) or "none"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
