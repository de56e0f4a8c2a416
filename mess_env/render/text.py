"""A frame as plain text."""

from collections.abc import Sequence

import numpy as np

from mess_env.case.schema import Branch, Road
from mess_env.render.scene import FeederView, Flags, Frame, Scene
from mess_env.render.words import label

_BAR = 10
_MOST_LISTED = 8


def describe(scene: Scene, frame: Frame) -> str:
    """Lines for a terminal: the outage, the damage, and each truck, crew, microgrid and feeder."""
    case = scene.case
    trucks = [
        [f"Truck {label(truck.name)}", f"{'fuel  ' if has_tank else 'charge'} {_bar(charge)}", activity]
        for truck, has_tank, charge, activity in zip(
            case.trucks, scene.generator_trucks, frame.charge, frame.activities, strict=True
        )
    ]
    crews = [
        [f"Crew {label(crew.name)}", f"work   {_bar(status.progress)}", status.activity]
        for crew, status in zip(case.crews, frame.crews, strict=True)
    ]
    microgrids = [
        [
            f"Microgrid {label(item.name)}",
            f"fuel   {_bar(share)}",
            f"{mwh:,.1f} MWh usable, {note}".rstrip(", "),
        ]
        for item, share, mwh, note in zip(
            case.microgrids, frame.fuel, frame.usable_mwh, frame.sources, strict=True
        )
    ]
    lines = [
        "  ".join([label(case.name, 48), *scene.status(frame)]),
        *frame.outage,
        f"Roads down: {_listed(case.road_map.roads, frame.road_down)}",
        *_aligned(trucks + crews + microgrids),
        *_aligned([_feeder(feeder, frame) for feeder in scene.feeders]),
        *filter(None, [scene.fault_count(frame)]),
        *_aligned([cells for feeder in scene.feeders if len(cells := _storm(scene, feeder, frame)) > 1]),
    ]
    return "\n".join(lines) + "\n"


def _feeder(feeder: FeederView, frame: Frame) -> list[str]:
    branches = feeder.network.branches
    closed, down = frame.closed[feeder.branches], frame.branch_down[feeder.branches]
    cells = [f"Feeder {label(feeder.name)}"]
    if frame.cost is not None:
        unserved_mw = np.maximum(frame.demand_mw - frame.served_mw, 0.0)[feeder.buses]
        critical_mw, other_mw = unserved_mw[feeder.critical].sum(), unserved_mw[~feeder.critical].sum()
        cells.append(f"unserved {critical_mw:.2f} MW critical, {other_mw:.2f} other")
    return [*cells, f"down: {_listed(branches, down)}", f"open: {_listed(branches, ~closed & ~down)}"]


def _storm(scene: Scene, feeder: FeederView, frame: Frame) -> list[str]:
    faults = f"faults: {_listed(feeder.network.branches, frame.fault_open[feeder.branches])}"
    cells = [f"Feeder {label(feeder.name)}", scene.suppliers(feeder, frame), faults * scene.case.has_faults]
    return [cell for cell in cells if cell]


def _bar(share: float) -> str:
    return f"[{'#' * round(share * _BAR):.<{_BAR}}] {share:4.0%}"


def _listed(elements: Sequence[Road | Branch], chosen: Flags) -> str:
    names = [label(elements[i].label, 40) for i in np.flatnonzero(chosen).tolist()]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more or "none"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
