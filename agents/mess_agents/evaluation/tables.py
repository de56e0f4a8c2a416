"""Results as tables for a terminal, a spreadsheet, Markdown and LaTeX. In each, a user's text stays text."""

import csv
import io
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from mess_agents.evaluation.statistics import Statistics

if TYPE_CHECKING:
    from mess_agents.evaluation.results import Results

_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # after a row's end, these would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Sheet(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


def sheets(results: "Results") -> list[Sheet]:
    """The comparison, the parts of the cost, and the service. Columns with nothing to say are left out."""
    groups: list[dict[str, Callable[[Statistics], str]]] = [
        {
            "Mean cost ($)": lambda s: _number(s.mean_cost),
            "Worst 10% ($)": lambda s: _number(s.worst_tenth_cost),
            "Score": lambda s: _number(s.score, ".1f"),
            f"Minus {results.plan.baseline} ($)": lambda s: _number(s.difference, "+,.0f"),
            "95% interval ($)": _interval,
            "Failed": lambda s: f"{s.failed} of {s.failed + s.episodes}" if s.failed else "",
        },
        {
            "Interruption ($)": lambda s: _number(s.interruption_cost),
            "Generation ($)": lambda s: _number(s.generation_cost),
            "Transport ($)": lambda s: _number(s.transport_cost),
            "Battery ($)": lambda s: _number(s.battery_cost),
        },
        {
            "Critical restored (%)": lambda s: _number(s.critical_restored, ".1f"),
            "Other restored (%)": lambda s: _number(s.noncritical_restored, ".1f"),
            "Total restored (%)": lambda s: _number(s.total_restored, ".1f"),
            "Decision time": lambda s: duration(s.decision_s),
            "Solver fallbacks": lambda s: "" if s.decision_s is None else str(s.fallbacks),
        },
    ]
    found = []
    for group in groups:
        columns = {heading: list(map(cell, results.statistics.values())) for heading, cell in group.items()}
        filled = {heading: cells for heading, cells in columns.items() if any(cells)}
        rows = [list(row) for row in zip(results.agents, *filled.values(), strict=True)]
        if filled:
            found.append(Sheet(["Agent", *filled], rows))
    return found


def title(results: "Results") -> str:
    count = len(results.disasters)
    suite = f", suite {results.plan.suite}" if results.plan.suite else ""
    return f"{results.case.name}: {count} disaster{'s' * (count != 1)}{suite}"


def notes(results: "Results") -> list[str]:
    """Where the results came from, and what failed."""
    lines = []
    for source, text in (
        ("shipped", "Stored results shipped with the package, timed on another machine"),
        ("saved", "Stored results of an earlier run"),
    ):
        counts = {name: results.sources(name)[source] for name in results.agents}
        if listed := ", ".join(f"{name} ({count})" for name, count in counts.items() if count):
            lines.append(f"{text}: {listed}.")
    if results.plan.yardsticks:
        lines.append(f"Compared with the shipped results of {' and '.join(results.plan.yardsticks)}.")
    for name, records in results.records.items():
        errors = Counter(record.error for record in records if record.error)
        for error, count in errors.most_common(3):
            first = results.disasters[[record.error for record in records].index(error)]
            lines.append(
                f"{name} failed on disaster {first}{f' and {count - 1} more' * (count > 1)}: {error}"
            )
    if results.failed:
        lines.append("Failed episodes are left out of their agent's figures.")
    return lines


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds * 1e3:.2f} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def as_rich(results: "Results") -> Group:
    parts: list[Text | Table] = [Text(printable(title(results)), style="bold")]
    for sheet in sheets(results):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for number, heading in enumerate(sheet.headings):
            width = max(len(row[number]) for row in sheet.rows) if number else None
            justify: Any = "right" if number else "left"
            table.add_column(Text(printable(heading)), justify=justify, overflow="fold", min_width=width)
        for row in sheet.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        parts += [Text(), table]
    lines = [Text(printable(line)) for line in notes(results)]
    return Group(*parts, *([Text(), *lines] if lines else []))


def as_text(results: "Results") -> str:
    stream = io.StringIO()
    Console(file=stream, width=120, color_system=None, force_jupyter=False).print(as_rich(results))
    return stream.getvalue().rstrip()


def as_markdown(results: "Results") -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~#!@])", r"\\\1", printable(text))

    blocks = [f"Case {escape(title(results))}"]
    for sheet in sheets(results):
        rule = [":--", *["--:"] * (len(sheet.headings) - 1)]
        rows = [map(escape, sheet.headings), rule, *(map(escape, row) for row in sheet.rows)]
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*blocks, *map(escape, notes(results))]) + "\n"


def as_latex(results: "Results") -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(printable(cell).translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    lines = [
        f"% {printable(text)}" for text in (title(results), r"Needs \usepackage{booktabs}", *notes(results))
    ]
    for sheet in sheets(results):
        lines += ["", rf"\begin{{tabular}}{{l{'r' * (len(sheet.headings) - 1)}}}", r"\toprule"]
        lines += [line(sheet.headings), r"\midrule", *map(line, sheet.rows), r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def as_json(results: "Results") -> str:
    return json.dumps(results.to_dict(), indent=2) + "\n"


def as_csv(results: "Results") -> str:
    """A row for each agent, at full precision."""
    return _csv(
        {"case": results.case.name, "agent": name, "baseline": results.plan.baseline, **asdict(statistics)}
        for name, statistics in results.statistics.items()
    )


def episodes_csv(results: "Results") -> str:
    """A row for each episode."""
    return _csv(
        {
            "case": results.case.name,
            "agent": name,
            "disaster": label,
            "source": results.source(record),
            "error": record.error,
            "decision_s": record.decision_s,
            "fallbacks": record.fallbacks,
            **record.summary,
        }
        for name, records in results.records.items()
        for label, record in zip(results.disasters, records, strict=True)
    )


def writer_for(path: str | os.PathLike[str]) -> Callable[["Results"], str]:
    writers = {".csv": as_csv, ".json": as_json, ".md": as_markdown, ".tex": as_latex}
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise ValueError(f"{path}: cannot tell the format from the name; end it in .csv, .json, .md or .tex")
    return writers[suffix]


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _csv(rows: Iterable[dict[str, Any]]) -> str:
    listed = [{key: _inert(value) for key, value in row.items()} for row in rows]
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list({key: None for row in listed for key in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows(listed)
    return stream.getvalue()


def _inert(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a text for a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _number(value: float | None, form: str = ",.0f") -> str:
    return "" if value is None else format(value, form)


def _interval(statistics: Statistics) -> str:
    low, high = statistics.difference_low, statistics.difference_high
    return "" if low is None or low == high == 0 else f"{low:+,.0f} to {high:+,.0f}"
