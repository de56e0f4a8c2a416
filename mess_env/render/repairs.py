"""What the crews do, as far as observations and `info` tell. Work that is still hidden is in neither."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from mess_env.render.words import label

Fields = Mapping[str, Any]  # a `dict` observation, or an `info`


class CrewStatus(NamedTuple):
    """A crew at the end of an interval."""

    activity: str
    progress: float  # share of its fault's work that is done


class Spell(NamedTuple):
    """Consecutive intervals in which a crew drove to one fault, or worked on it."""

    start: int
    end: int  # the interval after its last
    branch: int
    drove: bool


def crew_status(c: int, state: Fields, info: Fields | None, branch_names: Sequence[str]) -> CrewStatus:
    """What crew `c` did in the interval of `info`, and the work on its fault as `state` knows it."""
    b = (info or state)["crew_fault"][c]
    if b < 0:
        faults_wait = state["fault_open"].sum() > (state["crew_fault"] >= 0).sum()
        return CrewStatus("cut off" if info and faults_wait else "idle", 0.0)
    name, done_h, work_h = label(branch_names[b], 14), state["fault_done_h"][b], state["fault_work_h"][b]
    if not state["fault_open"][b]:
        return CrewStatus(f"repaired {name} in {work_h:.1f} h", 1.0)
    verb = "assigned to" if not info else "drove towards" if info["crew_drove"][c] else "worked on"
    if not work_h:
        return CrewStatus(f"{verb} {name}, about {state['fault_estimate_h'][b]:.1f} h", 0.0)
    return CrewStatus(f"{verb} {name}, {done_h:.1f} of {work_h:.1f} h", done_h / work_h)


def crew_spells(c: int, infos: Sequence[Fields]) -> list[Spell]:
    """All that crew `c` did, in order. It was idle in the intervals between."""
    doings = [(int(info["crew_fault"][c]), bool(info["crew_drove"][c])) for info in infos]
    runs = (list(run) for _, run in groupby(range(len(infos)), doings.__getitem__))
    return [Spell(run[0], run[-1] + 1, *doings[run[0]]) for run in runs if doings[run[0]][0] >= 0]
