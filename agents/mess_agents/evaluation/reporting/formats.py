"""Laying out tables for a terminal, a spreadsheet, Markdown and LaTeX. In each, a user's text stays text."""

import io
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from rich import box
from rich.console import Console, Group
from rich.table import Table as RichTable
from rich.text import Text

from mess_env.files import csv_text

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


class Table(NamedTuple):
    """Cells as text. The first column names the rows."""

    headings: list[str]
    rows: list[list[str]]


class Summary(NamedTuple):
    """What a benchmark shows: a title, tables, and notes of one line each."""

    title: str
    tables: list[Table]
    notes: list[str]


def as_rich(summary: Summary) -> Group:
    """`summary` for a terminal."""
    parts: list[Text | RichTable] = [Text(printable(summary.title), style="bold")]
    for table in summary.tables:
        grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for number, heading in enumerate(table.headings):
            width = max(len(row[number]) for row in table.rows) if number else None
            justify: Any = "right" if number else "left"
            grid.add_column(Text(printable(heading)), justify=justify, overflow="fold", min_width=width)
        for row in table.rows:
            grid.add_row(*(Text(printable(cell)) for cell in row))
        parts += [Text(), grid]
    lines = [Text(printable(line)) for line in summary.notes]
    return Group(*parts, *([Text(), *lines] if lines else []))


def as_text(summary: Summary) -> str:
    """`summary` as plain text, 120 columns wide."""
    stream = io.StringIO()
    Console(file=stream, width=120, color_system=None, force_jupyter=False).print(as_rich(summary))
    return stream.getvalue().rstrip()


def as_markdown(summary: Summary) -> str:
    """`summary` as Markdown."""

    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~#!@])", r"\\\1", printable(text))

    blocks = [f"Case {escape(summary.title)}"]
    for table in summary.tables:
        rule = [":--", *["--:"] * (len(table.headings) - 1)]
        rows = [map(escape, table.headings), rule, *(map(escape, row) for row in table.rows)]
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*blocks, *map(escape, summary.notes)]) + "\n"


def as_latex(summary: Summary) -> str:
    """`summary` as a `tabular` for each table, with the title and the notes as comments."""

    def line(cells: list[str]) -> str:
        return " & ".join(printable(cell).translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    lines = [
        f"% {printable(text)}" for text in (summary.title, r"Needs \usepackage{booktabs}", *summary.notes)
    ]
    for table in summary.tables:
        lines += ["", rf"\begin{{tabular}}{{l{'r' * (len(table.headings) - 1)}}}", r"\toprule"]
        lines += [line(table.headings), r"\midrule", *map(line, table.rows), r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_csv(rows: Iterable[dict[str, Any]]) -> str:
    """`rows` as CSV, with a column for each key that any of them has."""
    listed = [
        {key: printable(value) if isinstance(value, str) else value for key, value in row.items()}
        for row in rows
    ]
    return csv_text(listed, {key: None for row in listed for key in row})
