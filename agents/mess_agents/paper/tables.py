"""Tables I, IV and V, with our figures beside the paper's."""

from collections.abc import Mapping
from typing import NamedTuple

from mess_agents.evaluation.episode import Episode
from mess_agents.paper.published import CONSTRAINTS_SAVED, STUDIES, SUB_CASES, VARIABLES_SAVED
from mess_agents.paper.sizes import Size

ROWS = {
    "interruption_cost": "Interruption ($)",
    "generation_cost": "Generation ($)",
    "transport_cost": "Transport ($)",
    "battery_cost": "Battery ($)",
    "total_cost": "Total cost ($)",
    "critical_restored": "Critical restored (%)",
    "noncritical_restored": "Other restored (%)",
    "total_restored": "Total restored (%)",
}


class Entry(NamedTuple):
    """One figure of a table, in dollars or percent."""

    paper: float
    ours: float
    difference: float | None  # in percent of a cost, or in points of a restoration; None from a cost of 0


Comparison = dict[str, dict[str, Entry]]  # by agent, then by key of `Episode.summary`


def compare(case: str, episodes: Mapping[str, Episode]) -> Comparison:
    """The figures of `episodes`, by agent, beside those that the paper gives for the case of this name."""
    published, summaries = STUDIES[case].results, [episodes[agent].summary() for agent in SUB_CASES]
    return {
        agent: {key: _entry(key, row[column], summaries[column][key]) for key, row in published.items()}
        for column, agent in enumerate(SUB_CASES)
    }


def results_table(case: str, comparison: Comparison) -> str:
    """Table IV or V, in Markdown."""
    head = ["", *(cell for name in SUB_CASES.values() for cell in (f"{name}: paper", "ours", "difference"))]
    rows = [
        [name, *(cell for agent in SUB_CASES for cell in entry_cells(key, comparison[agent][key]))]
        for key, name in ROWS.items()
    ]
    study = STUDIES[case]
    return f"### {study.table}: Case {study.numeral}, `{case}`\n\n{_markdown(head, rows)}"


def size_table(sizes: Mapping[str, Size]) -> str:
    """Table I, in Markdown."""
    head = ["", "Binary variables: with", "without", "saved", "Constraints: with", "without", "saved"]
    rows = [
        [f"`{case}`", *_saving(variables, virtual_nodes), *_saving(constraints, virtual_nodes)]
        for case, (variables, constraints, virtual_nodes) in sizes.items()
    ]
    rows.append(["The paper's example", "", "", VARIABLES_SAVED, "", "", CONSTRAINTS_SAVED])
    return f"### Table I: the time-space network with and without virtual nodes\n\n{_markdown(head, rows)}"


def _entry(key: str, paper: float, ours: float) -> Entry:
    if key.endswith("restored"):
        return Entry(paper, ours, ours - paper)
    return Entry(paper, ours, 100.0 * (ours / paper - 1.0) if paper else None)


def entry_cells(key: str, entry: Entry) -> list[str]:
    """The paper's figure, ours and their difference, as a table shows them."""
    form, unit = (".2f", " pt") if key.endswith("restored") else (",.0f", "%")
    difference = "" if entry.difference is None else f"{entry.difference:+z.1f}{unit}"
    return [format(entry.paper, form), format(entry.ours, form), difference]


def _saving(count: int, virtual_nodes: int) -> list[str]:
    return [f"{count + virtual_nodes:,}", f"{count:,}", f"{virtual_nodes / (count + virtual_nodes):.1%}"]


def _markdown(head: list[str], rows: list[list[str]]) -> str:
    """Padded, so that it also reads well in a terminal."""
    widths = [max(3, *map(len, column)) for column in zip(head, *rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in (head, rule, *rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
