"""`mess-restore report`: a benchmark's folder as one web page."""

from pathlib import Path
from typing import Annotated

import typer

from mess_agents.cli.options import Overwrite, require_suffix, require_writable, stdout_to_stderr


def report(
    folder: Annotated[Path, typer.Argument(help="A folder that `benchmark --out` wrote.")],
    out: Annotated[
        Path | None, typer.Option(help="The file to write; by default FOLDER/report.html.")
    ] = None,
    agents: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="The two to replay; by default the baseline and yours, or the best."
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed to replay; by default that of the median difference.")
    ] = None,
    disaster: Annotated[str | None, typer.Option(help="The recorded disaster to replay.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a benchmark's comparison and a replay as one HTML file that works offline."""
    if seed is not None and disaster is not None:
        raise ValueError("give either --seed or --disaster")
    path = out or folder / "report.html"
    require_suffix(path, ".html", ".htm")

    from mess_agents.evaluation.reporting.results import load_results
    from mess_agents.registry import split_list
    from mess_agents.report import save_report

    results = load_results(folder)
    require_writable([path], overwrite)
    with stdout_to_stderr():
        chosen = disaster if seed is None else seed
        save_report(results, path, overwrite, agents=split_list(agents or ""), disaster=chosen)
    typer.echo(f"Wrote {path}; open it in a browser")
