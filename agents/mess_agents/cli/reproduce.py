"""`mess-restore reproduce`: the paper's tables and figures."""

import json
from pathlib import Path
from typing import Annotated

import typer

from mess_agents.cli.options import AsJson, stdout_to_stderr


def reproduce(
    out: Annotated[
        Path, typer.Option(help="Folder for the tables, figures and episodes. A later run resumes from it.")
    ] = Path("reproduction"),
    case: Annotated[str | None, typer.Option(help="sioux_falls or singapore; by default both.")] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Number of processes.")] = 1,
    recompute: Annotated[bool, typer.Option("--recompute", help="Play the saved episodes again.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compute the paper's Tables I, IV and V and Figures 4 to 14, beside its own numbers."""
    from mess_agents.paper import reproduction
    from mess_agents.paper.published import STUDIES

    with stdout_to_stderr():
        cases = list(STUDIES) if case is None else [case]
        found = reproduction.reproduce(out, cases, jobs=jobs, recompute=recompute, progress=True)
    typer.echo(json.dumps(found.to_dict(), indent=2) if as_json else found.tables())
    typer.echo(f"The tables and figures are in {out / reproduction.PAGE}", err=True)
