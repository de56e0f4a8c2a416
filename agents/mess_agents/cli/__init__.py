"""The `mess-restore` command. Each subcommand imports what is heavy when it is called."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from mess_agents.catalogue import AGENTS, SUITES
from mess_agents.cli import benchmark, check, init, report, reproduce, run, train
from mess_agents.cli.errors import with_clean_messages
from mess_agents.cli.options import listed

app = typer.Typer(
    name="mess-restore",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: list[Callable[..., None]] = [
    run.run,
    benchmark.benchmark,
    report.report,
    train.train,
    reproduce.reproduce,
    init.init,
    check.check,
]
_EPILOGS: dict[Callable[..., None], str] = {
    run.run: listed("Agents", AGENTS),
    benchmark.benchmark: f"{listed('Agents', AGENTS)}\n\n{listed('Suites', SUITES)}",
}
for _command in _COMMANDS:
    app.command(epilog=_EPILOGS.get(_command))(with_clean_messages(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mess-restore {version('mess-restore')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Restore power with mobile energy storage: play, compare and train agents.

    Set MESS_RESTORE_DEBUG=1 to see the traceback of an error.
    """


def main() -> None:
    """Run the command that `sys.argv` names."""
    app()
