"""`mess-restore benchmark`: agents on the same disasters."""

import glob
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from mess_agents.cli.options import (
    AGENT_HELP,
    CASE_HELP,
    SUITE_HELP,
    AsJson,
    Assignments,
    DisasterModelName,
    Overwrite,
    require_writable,
    stdout_to_stderr,
)
from mess_env.loading import parse_overrides

_DEFAULT_AGENTS = "random,greedy,no-mess,milp"
_NAMED = re.compile(r"([\w .+-]+)=(.+)")


def benchmark(
    case: Annotated[str | None, typer.Option(help=f"{CASE_HELP} By default the first.")] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Separated by commas; by default {_DEFAULT_AGENTS}. Each is {AGENT_HELP} "
            "NAME=AGENT names one in the table. 'NAME=[A,B]' or 'NAME=runs/ppo-*' makes one method of "
            "several training runs."
        ),
    ] = None,
    seeds: Annotated[
        str | None, typer.Option(help="A range such as 0:50 (without 50), or a list. By default 0:10.")
    ] = None,
    disasters: Annotated[
        str | None, typer.Option(help="Recorded disasters, by name or file, separated by commas.")
    ] = None,
    suite: Annotated[str | None, typer.Option(help=SUITE_HELP)] = None,
    assignments: Assignments = None,
    disaster_model: DisasterModelName = None,
    baseline: Annotated[
        str | None,
        typer.Option(help="The agent from which differences are taken; by default milp, or the suite's."),
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Number of processes.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Play on the workers of this Dask scheduler.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for each episode and the tables. A later run resumes from it.")
    ] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Play everything, and replace each stored episode as it ends.")
    ] = False,
    reuse_own: Annotated[
        bool, typer.Option("--reuse-own", help="Your own code is unchanged: use its episodes in --out.")
    ] = False,
    no_shipped: Annotated[
        bool, typer.Option("--no-shipped", help="Use the results in --out, but not the package's.")
    ] = False,
    exports: Annotated[
        list[Path] | None,
        typer.Option("--export", help="Write the table as .csv, .json, .md or .tex. May be repeated."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Compare agents on the same disasters.

    If an episode fails, the rest are played and shown, and the exit code is 1.
    """
    from rich.console import Console

    from mess_agents.evaluation import comparison
    from mess_agents.evaluation.reporting import formats
    from mess_agents.evaluation.reporting.results import writer_for
    from mess_agents.registry import split_list

    writers = {path: writer_for(path) for path in exports or ()}
    require_writable(writers, overwrite)
    with stdout_to_stderr(), _saying_what_ctrl_c_loses(out):
        results = comparison.benchmark(
            _by_name(split_list(",".join(agents or ([] if suite else [_DEFAULT_AGENTS])))),
            case,
            seeds,
            suite=suite,
            disasters=split_list(disasters or ""),
            overrides=parse_overrides(assignments),
            disaster_model=disaster_model,
            baseline=baseline,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            recompute=recompute,
            reuse_own=reuse_own,
            shipped=not no_shipped,
            progress=True,
        )
    if as_json:
        typer.echo(json.dumps(results.to_dict(), indent=2))
        for note in results.summary().notes:
            typer.echo(formats.printable(note), err=True)
    else:
        console = Console()
        Console(width=None if console.is_terminal else 200).print(formats.as_rich(results.summary()))
    if any(results.sources(name)["computed"] < len(results.disasters) for name in results.agents):
        typer.echo("Add --recompute to play the stored episodes again.", err=True)
    for path in writers:
        typer.echo(f"Wrote {results.export(path, overwrite)}", err=True)
    if out:
        typer.echo(f"The episodes and the tables are in {out}", err=True)
    if results.failed:
        raise typer.Exit(1)


@contextmanager
def _saying_what_ctrl_c_loses(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if out is None:
            interrupt.add_note("Nothing was saved. With --out FOLDER, the same command would resume.")
        raise


def _by_name(agents: list[str]) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    for text in agents:
        match = None if os.path.exists(text) else _NAMED.fullmatch(text)
        name, agent = (match[1].strip(), match[2]) if match else (text, text)
        if name in named:
            raise ValueError(f"two agents are called {name}; give each once, or write NAME=AGENT")
        named[name] = _runs(agent)
    return named


def _runs(text: str) -> list[str]:
    """The agents of a list in brackets, the paths that match a pattern with `*`, or else the one agent."""
    from mess_agents.registry import split_list

    if os.path.exists(text):
        return [text]
    if text.startswith("[") and text.endswith("]"):
        return [run for item in split_list(text[1:-1]) for run in _runs(item)]
    pattern, bracket, settings = text.partition("[")
    if "*" not in pattern:
        return [text]
    if not (paths := sorted(glob.glob(pattern))):
        raise ValueError(f"no policy file or training run matches {pattern}")
    return [path + bracket + _following(pattern, path, settings) for path in paths]


def _following(pattern: str, path: str, settings: str) -> str:
    """In each setting, the first `*` becomes what the pattern's first stands for in `path`, and so on."""
    pieces = (re.escape(piece).replace(r"\?", ".") for piece in re.split(r"\*+", os.path.normpath(pattern)))
    match = re.fullmatch(f"([^{re.escape(os.sep)}]*)".join(pieces), os.path.normpath(path), re.IGNORECASE)
    for text in match.groups() if match else ():
        settings = ",".join(setting.replace("*", text, 1) for setting in settings.split(","))
    return settings
