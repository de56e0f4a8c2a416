"""Playing the paper's six episodes, and writing its tables and figures to a folder."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from mess_agents.evaluation.comparison import benchmark
from mess_agents.evaluation.episode import Episode
from mess_agents.paper import charts, maps
from mess_agents.paper.published import DISASTER, STUDIES, SUB_CASES
from mess_agents.paper.sizes import Size, network_size
from mess_agents.paper.tables import Comparison, compare, results_table, size_table
from mess_env.files import write_atomically
from mess_env.render.style import house_style

PAGE, NUMBERS, _RUNS = "reproduction.md", "reproduction.json", "runs"
_DPI = 110


class PaperFigure(NamedTuple):
    """One of the paper's figures. It is drawn from the case's episode of `milp`."""

    number: int
    case: str
    caption: str
    draw: Callable[[Episode], Figure]

    @property
    def file_name(self) -> str:
        """The name of its picture in the reproduction's folder."""
        return f"figure-{self.number:02}.png"


FIGURES = (
    PaperFigure(4, "sioux_falls", "The Sioux Falls road network", maps.road_map),
    PaperFigure(
        5, "sioux_falls", "The 33-bus feeder, with the critical buses and damage of feeder 3", maps.feeder
    ),
    PaperFigure(6, "sioux_falls", "Load profiles", charts.load_profiles),
    PaperFigure(7, "sioux_falls", "Truck schedules in Case I-c", charts.truck_schedules),
    PaperFigure(8, "sioux_falls", "Dispatch and restoration in Case I-c", charts.dispatch),
    PaperFigure(9, "sioux_falls", "Energy carried between microgrids in Case I-c", charts.energy_transfer),
    PaperFigure(10, "sioux_falls", "Reconfiguration of feeder 3", maps.reconfiguration),
    PaperFigure(11, "sioux_falls", "Routes after the damage and the repair of roads", maps.rerouting),
    PaperFigure(12, "singapore", "The Singapore road network, as a schematic", maps.road_map),
    PaperFigure(13, "singapore", "Truck schedules in Case II-c", charts.truck_schedules),
    PaperFigure(14, "singapore", "Dispatch and restoration in Case II-c", charts.dispatch),
)


@dataclass(frozen=True)
class Reproduction:
    """Each field is by case."""

    episodes: Mapping[str, Mapping[str, Episode]]  # and then by agent
    comparisons: Mapping[str, Comparison]
    sizes: Mapping[str, Size]

    def tables(self) -> str:
        """Tables IV, V and I, in Markdown."""
        results = [results_table(case, comparison) for case, comparison in self.comparisons.items()]
        return "\n".join([*results, size_table(self.sizes)])

    def to_dict(self) -> dict[str, Any]:
        """The tables' figures, as JSON values."""
        return {
            "format_version": 1,
            "cases": {
                case: {
                    "agents": {
                        agent: {key: entry._asdict() for key, entry in entries.items()}
                        for agent, entries in comparison.items()
                    },
                    "network": self.sizes[case]._asdict(),
                }
                for case, comparison in self.comparisons.items()
            },
        }


def reproduce(
    folder: Path,
    cases: Sequence[str] = tuple(STUDIES),
    *,
    jobs: int = 1,
    recompute: bool = False,
    progress: bool = False,
) -> Reproduction:
    """Each episode is kept in `folder` as it ends, and a later call plays only those that are missing."""
    for case in cases:
        if case not in STUDIES:
            raise ValueError(f"the paper has no case {case}; choose {' or '.join(STUDIES)}")
    _require_ours(folder)
    episodes = {case: _play(case, folder / _RUNS / case, jobs, recompute, progress) for case in cases}
    reproduction = Reproduction(
        episodes,
        {case: compare(case, episodes[case]) for case in cases},
        {case: network_size(own["milp"].case, own["milp"].states[0]) for case, own in episodes.items()},
    )
    _write(reproduction, folder)
    return reproduction


def _require_ours(folder: Path) -> None:
    """Only what an earlier reproduction wrote is replaced."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; the reproduction needs a folder")
    if not any((folder / _RUNS / case / "benchmark.json").is_file() for case in STUDIES):
        for name in (PAGE, NUMBERS, *(figure.file_name for figure in FIGURES)):
            if (folder / name).exists():
                raise FileExistsError(f"{folder} holds {name}, which no reproduction wrote; choose another")


def _play(case: str, folder: Path, jobs: int, recompute: bool, progress: bool) -> dict[str, Episode]:
    results = benchmark(
        list(SUB_CASES),
        case,
        disasters=DISASTER,
        out=folder,
        jobs=jobs,
        recompute=recompute,
        shipped=False,
        progress=progress,
    )
    return {agent: results.episode(agent, DISASTER) for agent in SUB_CASES}


def _write(reproduction: Reproduction, folder: Path) -> None:
    page = ["# Yao et al., reproduced\n", "## Tables\n", reproduction.tables(), "## Figures\n"]
    for figure in FIGURES:
        if figure.case in reproduction.episodes:
            stream = io.BytesIO()
            with house_style():
                figure.draw(reproduction.episodes[figure.case]["milp"]).savefig(
                    stream, format="png", dpi=_DPI
                )
            write_atomically(folder / figure.file_name, stream.getvalue(), overwrite=True)
            page.append(f"### Figure {figure.number}\n\n{figure.caption}.\n\n![]({figure.file_name})\n")
    write_atomically(folder / NUMBERS, json.dumps(reproduction.to_dict(), indent=2) + "\n", overwrite=True)
    write_atomically(folder / PAGE, "\n".join(page), overwrite=True)
