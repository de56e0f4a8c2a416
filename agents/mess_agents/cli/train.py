"""`mess-restore train`: learn a policy for a case."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mess_agents.cli.options import CASE_HELP, AsJson, Assignments, DisasterModelName, require_writable

if TYPE_CHECKING:
    from mess_agents.rl.training.run import Run

_RECIPE_HELP = (
    "adapt, adapt_long, general, fleet, dagger, fine_tune, polish, maskable_ppo, ppo, sac, td3, "
    "or a recipe file."
)
_CITIES_HELP = (
    "In place of --case: `training`, generated cities such as 0:1000, or cases with commas between."
)


def train(
    case: Annotated[str | None, typer.Option(help=CASE_HELP, show_default="sioux_falls")] = None,
    recipe: Annotated[
        str | None, typer.Option(help=_RECIPE_HELP, show_default="adapt, but fleet on a built-in case")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder.", show_default="runs/CASE-RECIPE-SEED")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**31 - 1, help="Of the weights and training disasters.")
    ] = 0,
    steps: Annotated[int | None, typer.Option(min=1, help="Replaces the recipe's budget.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="KEY=VALUE", help="Change a value of the recipe. May be repeated."),
    ] = None,
    start_from: Annotated[
        str | None, typer.Option(metavar="POLICY", help="Of any case: a path, `general` or `learned`.")
    ] = None,
    assignments: Assignments = None,
    disaster_model: DisasterModelName = None,
    threads: Annotated[int, typer.Option(min=1, help="Of torch.")] = 1,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the run in the folder.")] = False,
    as_json: AsJson = False,
    cities: Annotated[str | None, typer.Option(help=_CITIES_HELP)] = None,
) -> None:
    """Train a policy. After an interruption, the same command resumes."""
    from mess_agents.registry import split_list
    from mess_agents.rl.cities import Cities
    from mess_agents.rl.loading import POLICY_FILE
    from mess_agents.rl.plan import plan_run
    from mess_env.loading import BUILT_IN_CASES, load_case, parse_overrides

    if case is not None and cities is not None:
        raise ValueError("give --case or --cities, not both")
    case, overrides = case or "sioux_falls", parse_overrides(assignments)
    if cities is None:
        system, label = Cities((load_case(case, overrides),)), Path(case).stem.replace(":", "-")
    else:
        system, label = Cities.parse(split_list(cities), overrides), "cities"
    # Scripts rely on the folder's name, so it does not follow the choice of a default recipe.
    folder = out or Path("runs", f"{label}-{Path(recipe or 'fleet').stem}-{seed}")
    options = {"steps": steps, "disaster_model": disaster_model}
    plan, parent = plan_run(
        system,
        recipe,
        parse_overrides(changes) | {key: value for key, value in options.items() if value is not None},
        start_from,
        is_built_in=cities is None and case in BUILT_IN_CASES,
        earlier=None if overwrite else folder / POLICY_FILE,
    )
    require_writable([folder / POLICY_FILE], overwrite=True)

    import torch
    import torch.utils.tensorboard  # so that its absence is reported as a missing package

    from mess_agents.rl.training.run import Run

    torch.set_num_threads(threads)
    run = Run(system, plan, folder, seed=seed, parent=parent, overwrite=overwrite)
    try:
        _show_progress(run)
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. The same command resumes from the last checkpoint in {folder}.", err=True)
        raise typer.Exit(130) from None

    best, last = run.stage.best, run.stage.curve[-1]
    if as_json:
        result = {"policy": str(folder / POLICY_FILE), "validation_cost": best.cost}
        curve = [point._asdict() for point in run.stage.curve]
        typer.echo(json.dumps(result | {"steps": last.steps, "cpu_s": last.cpu_s, "curve": curve}))
    else:
        typer.echo(f"Trained for {last.steps:,} steps in {last.cpu_s:,.0f} s of CPU time.")
        typer.echo(
            f"{folder / POLICY_FILE} holds the best policy, with a validation cost of ${best.cost:,.0f}."
        )


def _show_progress(run: "Run") -> None:
    from rich.console import Console
    from rich.progress import Progress

    console, curve = Console(stderr=True, highlight=False, markup=False), run.stage.curve
    done = curve[-1].steps if curve else 0
    if curve:
        console.print(f"Resuming after round {len(curve) - 1} of {run.recipe.rounds}.")
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Training", total=run.recipe.steps, completed=done)
        for point in run.rounds(lambda steps: progress.update(task, completed=steps)):
            mark = "  best" if point is run.stage.best else ""
            console.print(
                f"{point.steps:>12,} steps {point.cpu_s:>7,.0f} s  validation ${point.cost:,.0f}{mark}"
            )
