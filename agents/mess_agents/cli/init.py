"""`mess-restore init`: a commented case to start from."""

from importlib.resources import files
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
) -> None:
    """Write a commented starter case that runs as it is."""
    if path.is_dir() or not path.suffix:
        path /= "my_case.yaml"
    require_suffix(path, ".yaml", ".yml")
    require_writable([path], overwrite)
    starter = files("mess_env.case").joinpath("data", "starter.yaml").read_text(encoding="utf-8")
    write_atomically(path, starter, overwrite=overwrite)
    quoted = quote(str(path))
    typer.echo(f"Wrote {path}. Edit it, then:")
    typer.echo(f"  mess-restore check {quoted}")
    typer.echo(f"  mess-restore run --case {quoted} --agent greedy --seed 0")
