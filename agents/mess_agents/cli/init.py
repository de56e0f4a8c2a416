"""`mess-restore init`: a commented case to start from."""

from pathlib import Path
from typing import Annotated

import typer

from mess_agents.cli.options import Overwrite, require_suffix, require_writable
from mess_agents.shell import quote
from mess_env.files import write_atomically


def init(
    path: Annotated[Path, typer.Argument(help="The YAML file to write, or a folder for it.")] = Path(
        "my_case.yaml"
    ),
    overwrite: Overwrite = False,
    storm: Annotated[
        bool, typer.Option("--storm", help="Add faults, crews, substations and a generator truck.")
    ] = False,
    case: Annotated[
        str | None, typer.Option(help="With --storm: the case to add it to, in place of the starter.")
    ] = None,
) -> None:
    """Write a commented starter case that runs as it is."""
    from mess_env.loading.starter import starter_text, storm_text

    if case and not storm:
        raise ValueError("--case names the case to add a storm to; give --storm too")
    if path.is_dir() or not path.suffix:
        path /= "my_case.yaml"
    require_suffix(path, ".yaml", ".yml")
    require_writable([path], overwrite)
    write_atomically(path, storm_text(case, path) if case else starter_text(storm), overwrite=overwrite)
    quoted = quote(str(path))
    typer.echo(f"Wrote {path}. Edit it, then:")
    typer.echo(f"  mess-restore check {quoted}")
    typer.echo(f"  mess-restore run --case {quoted} --agent greedy --seed 0")
