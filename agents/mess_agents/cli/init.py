"""`mess-restore init`: a commented case to start from."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from mess_agents.shell import quote


def init(
    path: Annotated[Path, typer.Argument(help="The YAML file to write, or a folder for it.")] = Path(
        "my_case.yaml"
    ),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented starter case that runs as it is."""
    from mess_env.case import CaseError
    from mess_env.files import write_atomically

    if path.is_dir() or not path.suffix:
        path /= "my_case.yaml"
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise CaseError(f"{path}: the starter is YAML, with comments; end its name in .yaml")
    starter = files("mess_env.case").joinpath("data", "starter.yaml").read_text(encoding="utf-8")
    try:
        write_atomically(path, starter, overwrite=overwrite)
    except OSError as error:
        if error.errno is None:  # our own refusal to overwrite
            raise
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None
    quoted = quote(str(path))
    typer.echo(f"Wrote {path}. Edit it, then:")
    typer.echo(f"  mess-restore check {quoted}")
    typer.echo(f"  mess-restore run --case {quoted} --agent greedy --seed 0")
