"""Putting the page together. A user's text reaches it only through `escape`, or as JSON."""

import base64
import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from string import Template

from mess_agents.evaluation.reporting.formats import Table, printable
from mess_agents.evaluation.reporting.results import Results
from mess_agents.report.data import comparison_data, disaster_name, replay_data
from mess_agents.report.selection import select
from mess_env.files import write_atomically

_SCRIPTS = ("drawing.js", "comparison.js", "networks.js", "timelines.js", "replay.js")


def save_report(
    results: Results,
    path: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    agents: Sequence[str] = (),
    disaster: int | str | None = None,
) -> Path:
    """Write a benchmark's `results` as a web page, with a replay of two `agents` on one `disaster`.

    By default these are the baseline and the best of the user's own agents, or else of the others, on the
    disaster in which their difference is the median. `disaster` is a seed, or a recorded one's name.
    An existing file at `path` is replaced only with `overwrite`.
    """
    case = results.case  # first, because it refuses results over many cities
    selection = select(results, [agents] if isinstance(agents, str) else agents, disaster)
    comparison = comparison_data(results)
    data = {"comparison": comparison, "replay": selection and replay_data(results, selection)}
    script, style = "\n".join(map(_asset, _SCRIPTS)), _asset("report.css")
    order = [agent["name"] for agent in comparison["agents"]]
    has_generators = any(truck.charge_power_mw == 0.0 for truck in case.trucks)
    page = Template(_asset("report.html")).substitute(
        name=_text(case.name),
        description=_text(case.description),
        facts=_facts(results),
        fleet_costs="driving, battery wear and trucks' fuel"
        if has_generators
        else "driving and battery wear",
        tables="\n".join(_table(table, order) for table in results.summary().tables),
        notes="".join(f"<li>{_text(note)}</li>" for note in _notes(results)),
        disaster=_text(disaster_name(selection.disaster)) if selection else "",
        provenance=_text(
            f"mess-restore {version('mess-restore')} · {results.plan.agents[0].cache_key.environment} · "
            f"case fingerprint {case.fingerprint}"
        ),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=style,
    )
    return write_atomically(path, page, overwrite=overwrite)


def _asset(name: str) -> str:
    return files("mess_agents.report").joinpath("assets", name).read_text(encoding="utf-8")


def _text(text: str) -> str:
    return escape(printable(text))


def _notes(results: Results) -> list[str]:
    """Without the remark that results are an earlier run's, as those of a report always are."""
    records = (record for own in results.records.values() for record in own if not record.shipped)
    return replace(results, played=frozenset(record.episode_id for record in records)).summary().notes


def _facts(results: Results) -> str:
    case = results.case
    counts = {
        "agent": len(results.agents),
        "disaster": len(results.disasters),
        "feeder": len(case.feeders),
        "truck": len(case.trucks),
        **({"crew": len(case.crews)} if case.crews else {}),
        "hour": case.horizon_h,
    }
    facts = {noun: f"<b>{count:,g}</b> {noun}{'s' * (count != 1)}" for noun, count in counts.items()}
    if case.grid_return:
        facts["hour"] += " at most"
    return "".join(f"<li>{fact}</li>" for fact in facts.values())


def _table(table: Table, order: list[str]) -> str:
    """Rows follow `order`, as the charts do. Agents with a failed episode come last."""
    ranked = sorted(table.rows, key=lambda row: order.index(row[0]) if row[0] in order else len(order))
    head = "".join(f'<th scope="col">{_text(heading)}</th>' for heading in table.headings)
    rows = "".join(
        f'<tr><th scope="row">{_text(name)}</th>{"".join(f"<td>{_text(cell)}</td>" for cell in cells)}</tr>'
        for name, *cells in ranked
        if any(cells)
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>'
