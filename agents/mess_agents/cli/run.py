"""`mess-restore run`: one agent, one disaster."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mess_agents.cli.options import (
    AGENT_HELP,
    CASE_HELP,
    AsJson,
    Assignments,
    DisasterModelName,
    Overwrite,
    require_suffix,
    require_writable,
    stdout_to_stderr,
)
from mess_env.loading import load_case, parse_overrides, save_disaster

if TYPE_CHECKING:
    from mess_agents.evaluation.episode import Episode
    from mess_agents.evaluation.playing.records import Record
    from mess_agents.evaluation.playing.task import Task

_LONGEST_DIAGNOSTIC = 200


def run(
    case: Annotated[str, typer.Option(help=CASE_HELP)] = "sioux_falls",
    agent: Annotated[str, typer.Option(help=AGENT_HELP)] = "greedy",
    seed: Annotated[
        int | None, typer.Option(min=0, help="Draw the disaster from this seed; by default 0.")
    ] = None,
    disaster: Annotated[
        str | None, typer.Option(help="A recorded disaster: a name from the case, or a file.")
    ] = None,
    assignments: Assignments = None,
    disaster_model: DisasterModelName = None,
    gif: Annotated[Path | None, typer.Option("--gif", "--save-gif", help="Save an animation.")] = None,
    episode_path: Annotated[
        Path | None, typer.Option("--save-episode", help="Save every interval, as JSON.")
    ] = None,
    disaster_path: Annotated[
        Path | None, typer.Option("--save-disaster", help="Save the disaster, as .yaml, .json or .csv.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Play one episode, and show its costs and the load restored."""
    if seed is not None and disaster is not None:
        raise ValueError("give either --seed or --disaster")
    require_suffix(gif, ".gif")
    require_suffix(disaster_path, ".yaml", ".yml", ".json", ".csv")
    outputs = [path for path in (disaster_path, episode_path, gif) if path]
    require_writable(outputs, overwrite)
    loaded = load_case(case, parse_overrides(assignments))

    from mess_agents.evaluation.playing.disasters import disaster_specs
    from mess_agents.evaluation.playing.randomness import GlobalSeeds
    from mess_agents.evaluation.playing.task import Task
    from mess_agents.importing import resolve_disaster_model
    from mess_agents.registry import advise, resolve

    seeds, recorded = ([seed or 0], []) if disaster is None else ([], [disaster])
    (chosen,) = disaster_specs(loaded, seeds, recorded)
    with stdout_to_stderr():
        spec, model = resolve(agent, loaded), resolve_disaster_model(disaster_model)
        if spec.identity["kind"] == "bound" and (gif or episode_path):
            raise ValueError("bound is a cost, and has no episode to save")
        advise([spec], loaded)
        task = Task(loaded, spec, chosen, GlobalSeeds.draw() if spec.is_own else None, model)
        record, episode = _play(task)
    if record.met_in_training:
        message = f"{spec.name} met the disaster of seed {chosen.seed} in its training, which may flatter it"
        warnings.warn(message, stacklevel=1)
    typer.echo(json.dumps(_as_dict(task, record), indent=2) if as_json else _as_text(task, record))

    if disaster_path:
        save_disaster(task.drawn_disaster(), disaster_path, overwrite)
    if episode and episode_path:
        from mess_agents.evaluation.episode_file import save_episode

        save_episode(episode, episode_path, agent, overwrite=overwrite)
    if episode and gif:
        from mess_env.render import save_gif

        save_gif(loaded, episode.states, episode.infos, gif, overwrite=overwrite)
    for path in outputs:
        typer.echo(f"Wrote {path}", err=True)


def _play(task: "Task") -> "tuple[Record, Episode | None]":
    from rich.console import Console
    from rich.text import Text

    from mess_agents.evaluation.playing.task import describe

    try:
        with Console(stderr=True).status(Text(f"{task.agent.name} is playing")):
            return task.play()
    except (Exception, SystemExit) as error:
        raise ValueError(f"{task.agent.name} failed: {describe(error)}") from error


def _as_dict(task: "Task", record: "Record") -> dict[str, Any]:
    return {
        "case": task.case.name,
        "agent": task.agent.name,
        "seed": task.disaster.seed,
        "disaster": task.disaster.recorded and task.disaster.recorded.name,
        **record.summary,
        **record.model_dump(include={"decision_s", "fallbacks", "diagnostics", "met_in_training"}),
        "time_limit_hits": record.time_limit_hits,
    }


def _as_text(task: "Task", record: "Record") -> str:
    from mess_agents.evaluation.reporting.formats import printable
    from mess_agents.evaluation.reporting.tables import duration
    from mess_agents.evaluation.restoration import LEVELS

    rows = {}
    for key, value in record.summary.items():
        if key in LEVELS:
            rows[f"{LEVELS[key]}% of load back"] = "not reached" if value is None else f"{value:g} h"
        else:
            label = key.replace("_", " ").capitalize()
            rows[label] = f"${value:,.0f}" if key.endswith("cost") else f"{value:.1f}%"
    if record.decision_s is not None:
        rows |= {"Decision time": duration(record.decision_s), "Solver fallbacks": str(record.fallbacks)}
    where = f"{'disaster' if task.disaster.recorded else 'seed'} {task.disaster.label}"
    lines = [f"{task.agent.name} on {task.case.name}, {where}", ""]
    lines += [f"{label:<22}{value:>12}" for label, value in rows.items()]
    for key, value in record.diagnostics.items():
        lines += _diagnostic(key, value)
    return "\n".join(map(printable, lines))


def _diagnostic(key: str, value: Any) -> list[str]:
    """A list of mappings, such as the certificate of each decision, gets a line for each."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return ["", f"{key}:", *(f"  {_brief(item)}" for item in value)]
    return [f"{key}: {_brief(value)}"]


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        text = "  ".join(f"{key}={_brief(item)}" for key, item in value.items())
    elif isinstance(value, list):
        text = ", ".join(map(_brief, value)) or "none"
    else:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_DIAGNOSTIC else f"{text[:_LONGEST_DIAGNOSTIC]}... (--json has all)"
