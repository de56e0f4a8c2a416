"""An episode as one JSON file that needs no other. docs/episode-files.md describes the format."""

import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import BaseModel, ValidationError

from mess_agents.evaluation.episode import Episode
from mess_env import ENV_ID
from mess_env.case import Case, Disaster
from mess_env.case.timeline import branch_labels
from mess_env.files import write_atomically
from mess_env.info import BREAKDOWN, Reason, Trim
from mess_env.observations import dict_space
from mess_env.planning import SystemModel

__all__ = ["load_episode", "save_episode"]

_FORMAT, _FORMAT_VERSION = "mess-restore episode", 1
_Layout = Mapping[str, tuple[DTypeLike, tuple[int, ...]]]  # each array's type and shape


class _File(BaseModel):
    """Keys that are not listed here are ignored, so that adding one needs no new version."""

    format: Literal["mess-restore episode"]
    format_version: Literal[1]
    agent: str
    decision_s: float
    fallbacks: int
    diagnostics: dict[str, Any]
    actions: list[Any]
    case: Case
    disaster: Disaster
    states: list[dict[str, Any]]
    infos: list[dict[str, Any]]


def save_episode(
    episode: Episode, path: str | os.PathLike[str], agent_name: str, overwrite: bool = False
) -> Path:
    """Write the case, the disaster, and every state and `info` of `episode` to `path`.

    `agent_name` is stored with them. An existing file is replaced only with `overwrite`.
    """
    content = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "package_version": version("mess-restore"),
        "environment": ENV_ID,
        "agent": agent_name,
        "summary": episode.summary(),
        "decision_s": episode.decision_s,
        "fallbacks": episode.fallbacks,
        "diagnostics": episode.diagnostics,
        "case": json.loads(episode.case.model_dump_json(exclude_defaults=True)),
        "disaster": json.loads(episode.disaster.model_dump_json(exclude_defaults=True)),
        "actions": episode.actions,
        "states": [episode.states[0], *(_without_repeat(*pair) for pair in pairwise(episode.states))],
        "infos": [info | {"trimmed": list(map(_write_trim, info["trimmed"]))} for info in episode.infos],
    }
    text = json.dumps(content, default=_plain, separators=(",", ":"))
    return write_atomically(path, text + "\n", overwrite=overwrite)


def load_episode(path: str | os.PathLike[str]) -> Episode:
    """The episode that `save_episode` wrote to `path`, or a `ValueError` that says what is wrong with it."""
    file = _read(Path(path))
    case = file.case
    if not 1 <= len(file.infos) == len(file.states) - 1 <= case.intervals:
        raise ValueError(
            f"{path}: has {len(file.states)} states and {len(file.infos)} infos, "
            f"but needs 1 to {case.intervals} infos, and one state more"
        )
    state_layout, info_layout = _layouts(case)
    states: list[dict[str, Any]] = []
    for t, state in enumerate(file.states):
        forecast = {"load_forecast": states[-1]["load_forecast"]} if states else {}
        states.append(_arrays(forecast | state, state_layout, f"{path}, states[{t}]"))
    infos = [_info(info, info_layout, f"{path}, infos[{t}]") for t, info in enumerate(file.infos)]
    return Episode(
        case, file.disaster, states, infos, file.decision_s, file.fallbacks, file.diagnostics, file.actions
    )


def _without_repeat(before: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
    """Leave out a forecast that was not revised, or a long episode would grow with its length squared."""
    is_same = np.array_equal(before["load_forecast"], state["load_forecast"])
    return {key: value for key, value in state.items() if not (is_same and key == "load_forecast")}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot save a {type(value).__name__} with an episode; diagnostics must be JSON values")


def _write_trim(trim: Trim) -> dict[str, Any]:
    return trim._asdict() | {"reason": [reason.name for reason in trim.reason]}


def _read_trim(fields: dict[str, Any]) -> Trim:
    return Trim(**fields)._replace(reason=Reason(sum(Reason[name] for name in fields["reason"])))


def _read(path: Path) -> _File:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: is not JSON, or is cut short: {error}") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError(f'{path}: is not an episode file; one starts with "format": "{_FORMAT}"')
    if content.get("format_version") != _FORMAT_VERSION:
        raise ValueError(
            f"{path}: has format_version {content.get('format_version')!r}, and this release reads "
            f"{_FORMAT_VERSION}; upgrade mess-restore"
        )
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{path}, {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _layouts(case: Case) -> tuple[_Layout, _Layout]:
    """Of a state, and of an `info`."""
    trucks, microgrids, profiles = (len(case.trucks),), (len(case.microgrids),), (len(case.profiles),)
    branches = (len(branch_labels(case)),)
    loads = (sum(len(feeder.network.buses) for feeder in case.feeders) + len(case.microgrids),)
    parts = dict_space(SystemModel(case).system)
    state: _Layout = {key: (np.dtype(part.dtype), part.shape or ()) for key, part in parts.items()}
    has_solar = any(microgrid.solar for microgrid in case.microgrids)
    crews, substations = (len(case.crews),), (sum(bool(feeder.substation) for feeder in case.feeders),)
    info: _Layout = {
        **dict.fromkeys(BREAKDOWN, (float, ())),
        "truck_drove": (bool, trucks),
        "truck_power_mw": (float, trucks),
        **dict.fromkeys(("supply_mw", "generation_mw"), (float, microgrids)),
        **dict.fromkeys(("solar_mw", "curtailed_mw") if has_solar else (), (float, microgrids)),
        "load_factor": (float, profiles),
        "closed": (bool, branches),
        **dict.fromkeys(("served_mw", "voltage_pu"), (float, loads)),
        **({"bus_source": (np.int64, loads)} if "site_source" in state else {}),
        **({"substation_mw": (float, substations)} if case.has_substations else {}),
        **({"crew_fault": (np.int64, crews), "crew_drove": (bool, crews)} if case.crews else {}),
    }
    return state, info


def _arrays(fields: dict[str, Any], layout: _Layout, place: str) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for key, (dtype, shape) in layout.items():
        if fields.get(key) is None:
            raise ValueError(f"{place}: {key} is missing")
        try:
            arrays[key] = np.array(fields[key], dtype).reshape(shape)[()]
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{place}: {key} should be numbers in the shape {shape}") from None
    return fields | arrays


def _info(fields: dict[str, Any], layout: _Layout, place: str) -> dict[str, Any]:
    info = _arrays(fields, layout, place)
    try:
        trimmed = tuple(map(_read_trim, info["trimmed"]))
    except (KeyError, TypeError):
        raise ValueError(f"{place}: trimmed should list objects with {', '.join(Trim._fields)}") from None
    return info | {key: float(info[key]) for key in BREAKDOWN} | {"trimmed": trimmed}
