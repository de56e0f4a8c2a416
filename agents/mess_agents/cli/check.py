"""`mess-restore check`: what a file holds, and all that is wrong with it."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

_MOST_LINES = 50
_WIDEST_COLUMN = 40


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
    list_names: Annotated[
        bool, typer.Option("--list", help="List the buses and junctions, with coordinates and neighbours.")
    ] = False,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the buses and junctions with their names, as PNG, SVG or PDF.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the picture if it exists.")] = False,
) -> None:
    """Validate and summarise a case, a feeder or a road network.

    Exits with 1 if there is an error or a likely mistake, and with 0 if there are only warnings.
    """
    from mess_env.case.summary import list_nodes, summarise, summary_warnings
    from mess_env.loading import parse_overrides
    from mess_env.loading.inspection import inspect_file
    from mess_env.planning.servable import servable_shares

    found = inspect_file(file, parse_overrides(assignments), case)
    summary = summarise(found.content) if found.content else {}
    lists = list_nodes(found.content) if found.content and list_names else {}
    shares, shortfalls = servable_shares(found.content)
    lists = {"servable": shares, **lists} if shares else lists
    messages: dict[str, Sequence[str]] = {
        "errors": [
            *found.errors,
            *(_draw(found.content, picture, overwrite) if picture and found.content else ()),
        ],
        "likely_mistakes": found.likely_mistakes,
        "warnings": [
            *found.warnings,
            *(f"{file}: {text}" for text in summary_warnings(summary) + shortfalls),
        ],
    }
    is_ok = not (messages["errors"] or messages["likely_mistakes"])
    if as_json:
        typer.echo(
            json.dumps(
                {"file": file, "ok": is_ok, **summary, **lists, "readings": found.readings, **messages},
                indent=2,
            )
        )
    else:
        width = max([20, *map(len, summary)])
        for key, value in summary.items():
            typer.echo(f"{key:<{width}} {_as_text(value)}")
        for reading in found.readings:
            _print_reading(**reading)
        for kind, rows in lists.items():
            typer.echo("\n" + _as_table(rows, kind.removesuffix("_list")))
    _print_messages(messages)
    if not is_ok:
        raise typer.Exit(1)


def _draw(content: Any, path: Path, overwrite: bool) -> list[str]:
    """Save the picture, or return why that cannot be done."""
    from mess_env.case.schema import Case, Network, RoadMap
    from mess_env.render.overview import FORMATS, save_overview

    if not isinstance(content, Case | Network | RoadMap):
        return [f"{path}: only a case, a feeder or a road network can be drawn"]
    if path.suffix.lower() not in FORMATS:
        return [f"{path}: cannot tell the picture's format from its name; end it in {', '.join(FORMATS)}"]
    try:
        save_overview(content, path, overwrite)
    except OSError as error:
        return [f"{path}: cannot be written: {error.strerror}" if error.errno else str(error)]
    return []


def _print_reading(file: str, key: str, **facts: Any) -> None:
    if key or facts:
        typer.echo("\n" + _as_text(f"{key}: {file}" if key else file))
    for name, value in facts.items():
        lines = [{field: heading} for field, heading in value.items()] if isinstance(value, dict) else [value]
        typer.echo(f"  {name:<18} " + f"\n{'':21}".join(map(_as_text, lines[:_MOST_LINES])))


def _print_messages(messages: Mapping[str, Sequence[str]]) -> None:
    for kind, lines in messages.items():
        label = kind.removesuffix("s").replace("_", " ")
        for line in lines[:_MOST_LINES]:
            typer.echo(f"{label}: {line}", err=True)
        if len(lines) > _MOST_LINES:
            typer.echo(f"{label}: and {len(lines) - _MOST_LINES:,} more; --json lists all", err=True)


def _as_table(rows: list[dict[str, Any]], noun: str) -> str:
    """Aligned columns, without those that are empty throughout. The names stand under `noun`."""
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    lines = [[noun if key == "name" else key for key in keys]]
    lines += [["" if row[key] is None else _as_text(row[key]) for key in keys] for row in rows]
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_as_text(inner)}" for key, inner in value.items()]
    if isinstance(value, list) or value is None:
        return ", ".join(map(_as_text, value or ())) or "none"
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    return "".join(character if character.isprintable() else "?" for character in text)
