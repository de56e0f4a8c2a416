"""From what a user calls an agent to something that can be built, on this machine or another."""

import hashlib
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import sys
import uuid
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
from pydantic import ValidationError

from mess_agents import user_agents
from mess_agents.agent import Agent
from mess_agents.catalogue import AGENTS, BuiltInAgent
from mess_agents.importing import IMPORTABLE, import_object
from mess_env.case import Case
from mess_env.case.errors import choices, nearest
from mess_env.disaster_model import DisasterModel
from mess_env.loading import CaseLike, load_case, parse_overrides

_WITH_SETTINGS = re.compile(r"([^\[\]]+)\[(.*)\]")
# A saved model that needs no other code acts as its file says, for as long as the installed versions last.
_MODEL_PACKAGES = {
    *sys.stdlib_module_names,
    *("mess_env", "mess_agents", "cloudpickle", "gymnasium", "numpy", "pydantic", "torch"),
    *("stable_baselines3", "sb3_contrib"),
}

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class AgentSpec:
    """How to build an agent. It holds all that `build` needs, so that it can be sent to a worker."""

    name: str  # as the user gave it, with any settings
    identity: dict[str, Any]  # JSON values that differ whenever the agent might act differently
    build: Callable[..., Any]  # an agent, from the case
    foresees: bool = False  # `build` also takes the disaster, and may return a cost in place of an agent
    source: str = ""  # the text of a user's function or class, where Python can find it

    @property
    def is_own(self) -> bool:
        """Whether the agent or its disaster model is the user's, and so may change unseen between runs."""
        return "run" in self.identity

    def facing(self, model: DisasterModel) -> "AgentSpec":
        """This agent in the disasters of a user's `model`. Its results then depend on the user's code."""
        identity = self.identity | {"disaster_model": type(model).__name__, "run": uuid.uuid4().hex}
        return replace(self, identity=identity, source=self.source + _source_of(model))


def make_agent(agent: Any, case: CaseLike = "sioux_falls", **settings: Any) -> Agent:
    """An `Agent` that plays `case`.

    - `agent`: a built-in agent's name, a trained policy's path, `module:callable`, a function, an `Agent`
      or its class, or a Stable-Baselines3 model. A text may end in settings: `milp[scenarios=1]`.
    - `case`: a built-in case's name, a case file or a `Case`.
    - `settings`: keyword arguments of the agent. They take precedence over those in brackets.
    """
    case = load_case(case)
    spec = resolve(agent, case, settings)
    if spec.foresees:
        raise ValueError(f"{spec.name} knows the disaster in advance; only `benchmark` and `run` take it")
    return spec.build(case)


def resolve(agent: Any, case: Case, settings: Settings | None = None) -> AgentSpec:
    """The spec of anything that `make_agent` takes, or of an oracle.

    Raises `ValueError` if there is no such agent, or if it does not fit the case.
    """
    settings = settings or {}
    if not isinstance(agent, str | os.PathLike):
        return _user_agent(getattr(agent, "__name__", type(agent).__name__), agent, settings, case)
    name = base = os.fspath(agent).strip()
    if (match := _WITH_SETTINGS.fullmatch(name)) and not os.path.exists(name):
        base, settings = match[1].strip(), {**parse_overrides(split_list(match[2])), **settings}
    if isinstance(agent, str) and base in AGENTS:
        return _built_in(name, AGENTS[base], settings, case)
    if os.path.exists(base):
        return _policy(name, base, settings, case)
    if match := IMPORTABLE.fullmatch(base):
        return _user_agent(name, import_object(match[1], match[2]), settings, case)
    close = nearest(base, AGENTS)
    raise ValueError(
        f"{base!r} is neither an agent nor a file; {f'did you mean {close}? ' if close else ''}"
        f"Give one of {', '.join(AGENTS)}, the path of a trained policy, or module:callable"
    )


def advise(specs: Collection[AgentSpec], case: Case) -> None:
    """Warn of models that share statistics, and of a window that wastes fuel if `milp-hedged` is absent."""
    first: dict[str, AgentSpec] = {}  # by the digest of its statistics
    for spec in (spec for spec in specs if "vecnormalize" in spec.identity):
        other = first.setdefault(spec.identity["vecnormalize"], spec)
        if other.identity["file"] != spec.identity["file"]:
            warnings.warn(
                f"{spec.name} shares its VecNormalize statistics with {other.name}. If they are of different "
                "training runs, give each its own, as in 'runs/*/model.zip[vecnormalize=runs/*/stats.pkl]'",
                stacklevel=3,
            )
    planners = {spec.name: spec.identity["settings"] for spec in specs if spec.identity["kind"] == "milp"}
    short = [name for name, each in planners.items() if each["window_h"] and each["mobility"] == "dynamic"]
    if short and not any(each["hedge"] for each in planners.values()):
        from mess_agents.rules.advice import window_advice

        if advice := window_advice(case, planners[short[0]]["window_h"]):
            warnings.warn(f"{short[0]}: {advice}", stacklevel=3)


def split_list(text: str) -> list[str]:
    """Split `text` at the commas that stand outside brackets."""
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


def _built_in(name: str, entry: BuiltInAgent, settings: Settings, case: Case) -> AgentSpec:
    match entry.kind:
        case "rule":
            return _rule(name, pkgutil.resolve_name(entry.target), {**entry.settings, **settings})
        case "milp":
            return _milp(name, entry.name, settings, case)
        case "policy":
            return _policy(name, entry.name, settings, case)
        case "oracle":
            from mess_agents.milp import REVISION

            _refuse_unknown(name, settings, ())
            identity = {"kind": entry.name, "revision": REVISION}
            return AgentSpec(name, identity, pkgutil.resolve_name(entry.target), foresees=True)


def _rule(name: str, rule: type[Agent], settings: Settings) -> AgentSpec:
    _refuse_unknown(name, settings, tuple(inspect.signature(rule).parameters)[1:])
    source = Path(inspect.getfile(rule)).read_text(encoding="utf-8")
    identity = {"kind": rule.__name__, "settings": dict(settings), "source": _sha256(source.encode())}
    return AgentSpec(name, identity, partial(rule, **settings))


def _milp(name: str, preset: str, settings: Settings, case: Case) -> AgentSpec:
    from mess_agents import milp

    _refuse_unknown(name, settings, tuple(milp.Settings.model_fields))
    build = partial(_build_milp, {**milp.PRESETS[preset], **settings})
    try:
        in_full = json.loads(build(case).settings.model_dump_json())
    except ValidationError as error:
        problems = (": ".join([*map(str, found["loc"]), found["msg"]]) for found in error.errors())
        raise ValueError(f"{name}: {'; '.join(problems)}") from None
    return AgentSpec(name, {"kind": "milp", "revision": milp.REVISION, "settings": in_full}, build)


def _build_milp(settings: Settings, case: Case) -> Any:
    from mess_agents.milp import MILPAgent

    agent = MILPAgent(case, **settings)
    if agent.settings.export_mps is not None:
        importlib.import_module("pyomo.environ")  # now, or the first decision's time would include it
    return agent


def _policy(name: str, source: str, settings: Settings, case: Case) -> AgentSpec:
    """Each file is read once, here, and the identity holds the digest of what was read."""
    from mess_agents.rl import loading
    from mess_agents.rl.archive import FileContent

    file, settings = FileContent.of(loading.policy_path(source, case)), loading.with_files_read(settings)
    agent = loading.stored_agent(file, case, settings)  # so that a misfit is refused once
    files = {key: each for key, each in {"file": file, **settings}.items() if isinstance(each, FileContent)}
    identity = {"kind": "policy"} | {key: _sha256(each.content) for key, each in files.items()}
    if policy := getattr(agent, "policy", None):  # one of ours, of which `general` is made anew for each city
        kind: Callable[..., Agent] = type(agent)
        return AgentSpec(name, identity, partial(kind, policy=policy))
    if settings or _packages_of(agent) - _MODEL_PACKAGES:  # then the file does not tell all that plays
        identity |= _new_user_identity()
    return AgentSpec(name, identity, partial(user_agents.as_agent, agent, {}))


def _packages_of(thing: Any) -> set[str]:
    """The top-level modules of all classes and functions that `thing` holds."""
    parts, pickler = list[Any](), cloudpickle.Pickler(io.BytesIO())
    pickler.persistent_id = parts.append  # which pickle calls with every object that it meets
    pickler.dump(thing)
    code = [part for part in parts if inspect.isclass(part) or inspect.isroutine(part)]
    return {(getattr(part, "__module__", None) or "builtins").partition(".")[0] for part in code}


def _user_agent(name: str, thing: Any, settings: Settings, case: Case) -> AgentSpec:
    user_agents.check(thing, settings, case)
    if user_agents.is_model(thing):  # now, while it has its environment, and so that it is refused once
        thing, settings = user_agents.as_agent(thing, settings, case), {}
    build = partial(user_agents.as_agent, thing, settings)
    return AgentSpec(name, _new_user_identity(), build, source=_source_of(thing))


def _new_user_identity() -> dict[str, Any]:
    """Nothing can show that a user's agent is what it was before, so each run gives it a new identity."""
    return {"kind": "own", "run": uuid.uuid4().hex}


def _source_of(thing: Any) -> str:
    try:
        return inspect.getsource(thing if inspect.isroutine(thing) or inspect.isclass(thing) else type(thing))
    except (OSError, TypeError):
        return ""


def _refuse_unknown(name: str, settings: Settings, known: tuple[str, ...]) -> None:
    for key in settings:
        if key not in known:
            raise ValueError(f"{name}: there is no setting {key}; {choices(key, known)}")


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
