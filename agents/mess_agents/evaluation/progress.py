"""Showing how far a benchmark is: bars in a terminal, and a line now and then in a log."""

import time
from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from mess_agents.evaluation.records import Record
from mess_agents.evaluation.store import Plan
from mess_agents.evaluation.tables import printable

_LOG_EVERY_S = 30.0


def with_progress(arrivals: Iterable[Record], plan: Plan, known: Iterable[Record]) -> Iterator[Record]:
    console, logged = Console(stderr=True), time.monotonic()
    live = console.is_interactive or console.is_jupyter
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    names = {entry.subject.key: escape(printable(entry.name)) for entry in plan.agents}
    with Progress(*columns, console=console, transient=True, disable=not live) as display:
        bars = {key: display.add_task(name, total=len(plan.trials)) for key, name in names.items()}
        for record in known:
            display.advance(bars[record.subject.key])
        for record in arrivals:
            yield record
            display.advance(bars[record.subject.key])
            if not live and time.monotonic() - logged > _LOG_EVERY_S:
                done, logged = sum(bar.completed for bar in display.tasks), time.monotonic()
                console.print(f"{done:.0f} of {len(bars) * len(plan.trials)} episodes", highlight=False)
