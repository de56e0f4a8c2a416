"""From what a user calls an agent to something that can be built, on this machine or another."""

import hashlib
import inspect
import json
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mess_agents import own
from mess_agents.agent import Agent
from mess_agents.evaluation.digest import OPAQUE, digest
from mess_agents.rules import GreedyAgent, RandomAgent
from mess_env.case import Case, CaseWarning, Disaster, load_case, parse_overrides
from mess_env.case.errors import choices, nearest
from mess_env.case.loading import CaseLike

_RULES: dict[str, type[Agent]] = {"random": RandomAgent, "greedy": GreedyAgent}
_PLANNERS = ("no-mess", "allocate", "parked", "milp", "milp-full")
_ORACLES = ("hindsight", "bound")
NAMES = (*_RULES, *_PLANNERS, "learned", *_ORACLES)

_WITH_SETTINGS = re.compile(r"([^\[\]]+)\[(.*)\]")
_IMPORTABLE = re.compile(r"([\w.]+|.+\.py):([\w.]+)")

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Entrant:
    """An agent to be. It holds all that `build` needs, so that it can be sent to a worker."""

    name: str  # as the user gave it, with any settings
    identity: dict[str, Any]  # JSON values that differ whenever the agent might act differently
    build: Callable[..., Any]  # an agent, from the case
    foresees: bool = False  # `build` also takes the disaster, and may return a cost in place of an agent

    @property
    def is_own(self) -> bool:
        return self.identity["kind"] == "own"


def make_agent(agent: Any, case: CaseLike = "sioux_falls", **settings: Any) -> Agent:
    """A built-in agent, a trained policy's path, `module:callable`, a function or a model, as an `Agent`."""
    case = load_case(case)
    entrant = resolve(agent, case, settings)
    if entrant.foresees:
        raise ValueError(f"{entrant.name} knows the disaster in advance; only `benchmark` and `run` take it")
    return entrant.build(case)


def resolve(agent: Any, case: Case, settings: Settings | None = None) -> Entrant:
    """Raises `ValueError` if there is no such agent, or if it does not fit the case."""
    settings = settings or {}
    if not isinstance(agent, str | os.PathLike):
        return _own(getattr(agent, "__name__", type(agent).__name__), agent, settings, case)
    name = base = os.fspath(agent).strip()
    if (match := _WITH_SETTINGS.fullmatch(name)) and not os.path.exists(name):
        base, settings = match[1].strip(), {**parse_overrides(split_list(match[2])), **settings}
    if isinstance(agent, str):
        if base in _RULES:
            return _rule(name, _RULES[base], settings)
        if base in _PLANNERS:
            return _planner(name, base, settings, case)
        if base in _ORACLES:
            _refuse_unknown(name, settings, ())
            return _oracle(name, base)
    if base == "learned" or os.path.exists(base):
        return _policy_with_settings(name, base, settings, case) if settings else _policy(name, base, case)
    if match := _IMPORTABLE.fullmatch(base):
        return _own(name, own.import_object(match[1], match[2]), settings, case)
    close = nearest(base, NAMES)
    raise ValueError(
        f"{base!r} is neither an agent nor a file; {f'did you mean {close}? ' if close else ''}"
        f"Give one of {', '.join(NAMES)}, the path of a trained policy, or module:callable"
    )


def split_list(text: str) -> list[str]:
    """Split at the commas that stand outside brackets."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    if depth:
        raise ValueError(f"the brackets of {text!r} do not match")
    return [item.strip() for item in items if item.strip()]


def _rule(name: str, rule: type[Agent], settings: Settings) -> Entrant:
    _refuse_unknown(name, settings, tuple(inspect.signature(rule).parameters)[1:])
    source = Path(inspect.getfile(rule)).read_text(encoding="utf-8")
    identity = {"kind": rule.__name__, "settings": dict(settings), "source": _sha256(source.encode())}
    return Entrant(name, identity, partial(rule, **settings))


def _planner(name: str, preset: str, settings: Settings, case: Case) -> Entrant:
    from mess_agents import milp

    _refuse_unknown(name, settings, tuple(milp.Settings.model_fields))
    build: Callable[[Case], milp.MILPAgent] = partial(milp.MILPAgent, **{**milp.PRESETS[preset], **settings})
    try:
        in_full = json.loads(build(case).settings.model_dump_json())
    except ValidationError as error:
        problems = (": ".join([*map(str, found["loc"]), found["msg"]]) for found in error.errors())
        raise ValueError(f"{name}: {'; '.join(problems)}") from None
    return Entrant(name, {"kind": "milp", "revision": milp.REVISION, "settings": in_full}, build)


def _oracle(name: str, kind: str) -> Entrant:
    from mess_agents import milp

    build: Callable[[Case, Disaster], Any] = milp.lower_bound if kind == "bound" else milp.hindsight_agent
    return Entrant(name, {"kind": kind, "revision": milp.REVISION}, build, foresees=True)


def _policy(name: str, source: str, case: Case) -> Entrant:
    from mess_agents.rl import load_agent, policy_path

    path = policy_path(source, case)
    content = path.read_bytes()
    load_agent(path, case)  # so that a misfit is refused once, and not in every episode
    identity = {"kind": "policy", "file": _sha256(content)}
    return Entrant(name, identity, partial(_load_policy, path.name, content))


def _policy_with_settings(name: str, source: str, settings: Settings, case: Case) -> Entrant:
    """Settings may name further files and the user's code, so this is a user's own agent."""
    from mess_agents.rl import load_agent, policy_path

    build = partial(load_agent, policy_path(source, case).absolute(), **settings)
    build(case)  # so that a misfit is refused once, and not in every episode
    return Entrant(name, {"kind": "own", "code": OPAQUE + os.urandom(16).hex()}, build)


def _load_policy(file_name: str, content: bytes, case: Case) -> Agent:
    from mess_agents.rl import load_agent

    # `_policy` has warned already.
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=CaseWarning),
    ):
        path = Path(folder, file_name)
        path.write_bytes(content)
        return load_agent(path, case)


def _own(name: str, thing: Any, settings: Settings, case: Case) -> Entrant:
    own.check(thing, settings, case)
    if own.is_model(thing):
        own.as_agent(thing, settings, case)  # so that a misfit is refused once, and not in every episode
    identity = {"kind": "own", "code": digest((thing, dict(settings)))}
    return Entrant(name, identity, partial(own.as_agent, thing, settings))


def _refuse_unknown(name: str, settings: Settings, known: tuple[str, ...]) -> None:
    for key in settings:
        if key not in known:
            raise ValueError(f"{name}: there is no setting {key}; {choices(key, known)}")


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
