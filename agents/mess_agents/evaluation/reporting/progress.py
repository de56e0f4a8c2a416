"""Showing how far a benchmark is: bars in a terminal, and a line now and then in a log."""

import time
from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from mess_agents.evaluation.playing.records import EpisodeId, Record
from mess_agents.evaluation.reporting.formats import printable
from mess_agents.evaluation.storing.manifest import Manifest

_LOG_EVERY_S = 30.0


def with_progress(
    records: Iterable[Record], manifest: Manifest, known: Iterable[EpisodeId]
) -> Iterator[Record]:
    """Pass `records` on as they arrive, and count them towards `manifest`. `known` need no playing."""
    console, logged = Console(stderr=True), time.monotonic()
    live = console.is_interactive or console.is_jupyter
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    names = {entry.cache_key.digest: escape(printable(entry.name)) for entry in manifest.agents}
    with Progress(*columns, console=console, transient=True, disable=not live) as display:
        bars = {key: display.add_task(name, total=len(manifest.disasters)) for key, name in names.items()}
        for agent_digest, _ in known:
            display.advance(bars[agent_digest])
        for record in records:
            yield record
            display.advance(bars[record.cache_key.digest])
            if not live and time.monotonic() - logged > _LOG_EVERY_S:
                done, logged = sum(bar.completed for bar in display.tasks), time.monotonic()
                console.print(
                    f"{done:.0f} of {len(bars) * len(manifest.disasters)} episodes", highlight=False
                )
