"""Which agents a benchmark compares, under which names, and against which baseline."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mess_agents.catalogue import BASELINES, find_suite
from mess_agents.evaluation.storing.references import reference_agents
from mess_agents.registry import AgentSpec, resolve, split_list
from mess_env.case import Case

_SEVERAL = list | tuple | set | Iterator


class AgentList(NamedTuple):
    """The agents of a benchmark, by their names in the table."""

    agents: dict[str, AgentSpec]
    methods: dict[str, list[str]]  # the names of each method's training runs, which are among `agents`
    baseline: str


def list_agents(agents: Any, case: Case, suite: str | None, baseline: str | None) -> AgentList:
    """The suite's reference agents and policies, then the user's. The arguments are those of `benchmark`."""
    given, methods = _by_name(agents, case) if isinstance(agents, Mapping) else (_listed(agents, case), {})
    references = reference_agents(suite) if suite else []
    if baseline is None and suite:
        present = {*references, *(agent.name for agent in given.values())}
        baseline = next((name for name in BASELINES if name in present), BASELINES[-1])
        references += [baseline] * (baseline not in present)
    for name in references:
        if name in methods or (name in given and given[name].name != name):
            raise ValueError(f"{name} is one of the suite's reference agents; give yours another name")
    if not (given or references):
        raise ValueError("there is no agent to play; give at least one")
    named = {name: resolve(name, case) for name in references if name not in given}
    for name in find_suite(suite).policies if suite else ():
        if all(agent.name != name or agent.is_own for agent in given.values()):
            named[f"shipped {name}" if name in given or name in methods else name] = resolve(name, case)
    return AgentList(named | given, methods, baseline or BASELINES[0])


def _listed(agents: Any, case: Case) -> dict[str, AgentSpec]:
    if isinstance(agents, str):
        agents = split_list(agents)
    given: dict[str, AgentSpec] = {}
    for agent in agents if isinstance(agents, _SEVERAL) else [agents]:
        if isinstance(agent, _SEVERAL):
            raise ValueError("a method's training runs need a name; give the agents as {'name': [run, ...]}")
        spec = resolve(agent, case)
        if given.setdefault(spec.name, spec) is not spec:
            raise ValueError(f"two agents are called {spec.name}; give each once, or name them")
    return given


def _by_name(agents: Mapping[Any, Any], case: Case) -> tuple[dict[str, AgentSpec], dict[str, list[str]]]:
    given: dict[str, AgentSpec] = {}
    methods: dict[str, list[str]] = {}
    for key, value in agents.items():
        name = str(key)
        runs = _runs(name, list(value) if isinstance(value, _SEVERAL) else [value], case)
        if taken := {name, *runs} & {*given, *methods}:
            raise ValueError(f"two agents are called {taken.pop()}; give each once, or name them")
        given |= runs
        if len(runs) > 1:
            methods[name] = list(runs)
    return given, methods


def _runs(name: str, runs: list[Any], case: Case) -> dict[str, AgentSpec]:
    """One run keeps the method's `name`, and several are numbered."""
    specs = [resolve(run, case) for run in runs]
    if not specs:
        raise ValueError(f"{name} has no training run; give at least one")
    for number, spec in enumerate(specs):
        if any(runs[i] is runs[number] or specs[i].identity == spec.identity for i in range(number)):
            raise ValueError(f"{name} has the same run twice ({spec.name}), which would narrow its interval")
    return {name: specs[0]} if len(specs) == 1 else {f"{name}#{i + 1}": spec for i, spec in enumerate(specs)}
