"""Which agents and which disaster a report replays."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

from mess_agents.catalogue import AGENTS
from mess_agents.evaluation.episode import Episode
from mess_agents.evaluation.reporting.results import Results, position_of


class Selection(NamedTuple):
    """What a report replays."""

    disaster: int | str
    pair: list[str]  # shown first; one, if only one agent has an episode
    episodes: dict[str, Episode]  # by agent: the pair's, and all that are quick to replay


def select(results: Results, agents: Sequence[str], disaster: int | str | None) -> Selection | None:
    """Up to two `agents` on `disaster`, with defaults for what is not given. None if nothing can be replayed.

    What was asked for by name is replayed, or refused.
    """
    if len(agents) > 2:
        raise ValueError(f"the replay shows two agents side by side, and {len(agents)} were given")
    for agent in agents:
        results.costs(agent)  # refuses one that is unknown
    ranked = list(dict.fromkeys([*agents, *_by_interest(results)]))
    if not ranked:
        return None
    disaster = _typical(results, ranked[:2]) if disaster is None else disaster
    position, episodes = position_of(results, disaster), dict[str, Episode]()
    for agent in ranked:
        record = results.records[agent][position]
        if agent in agents:
            episodes[agent] = results.episode(agent, disaster)
        elif record.action_log is not None or (len(episodes) < 2 and record.cost is not None):
            try:
                episodes[agent] = results.episode(agent, disaster)
            except ValueError as error:
                warnings.warn(f"the replay leaves out {agent}: {error}", stacklevel=2)
    in_table_order = {agent: episodes[agent] for agent in results.agents if agent in episodes}
    return Selection(disaster, list(episodes)[:2], in_table_order) if episodes else None


def _by_interest(results: Results) -> list[str]:
    """The baseline, the user's own agents, the shipped policies, and then the rest, cheapest first."""
    kinds = {entry.name: entry.cache_key.agent["kind"] for entry in results.plan.agents}
    shipped = {entry.name for entry in results.plan.agents if entry.given_as in AGENTS}
    return sorted(
        (agent for agent, statistics in results.statistics.items() if statistics.decision_s is not None),
        key=lambda agent: (
            agent != results.plan.baseline,
            kinds[agent] not in ("own", "policy"),
            kinds[agent] == "policy" and agent in shipped,
            kinds[agent] in ("informed", "hindsight"),
            results.statistics[agent].failed,
            results.statistics[agent].mean_cost or 0.0,
        ),
    )


def _typical(results: Results, pair: list[str]) -> int | str:
    """The disaster in which the difference between the two is the median."""
    first, second = results.costs(pair[0]), results.costs(pair[-1])
    finished = [i for i, cost in enumerate(first) if cost is not None] or [0]
    differences = sorted(
        (one - other, one, i)
        for i, (one, other) in enumerate(zip(first, second, strict=True))
        if one is not None and other is not None
    )
    return results.disasters[differences[len(differences) // 2][-1] if differences else finished[0]]
