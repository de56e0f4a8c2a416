"""Table I: the size of the time-space network, with and without virtual nodes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mess_agents.milp import MILPAgent
from mess_agents.milp.model.arcs import Arc, list_arcs
from mess_env.case import Case


class Size(NamedTuple):
    """A binary variable for each arc, and a flow constraint (5)-(6) for each node that arcs leave."""

    variables: int
    constraints: int
    virtual_nodes: int  # that would split every arc into single intervals; each adds an arc and a node


def count(scenarios: Sequence[Sequence[Arc]]) -> Size:
    """The size of the network that has these arcs in each of its `scenarios`."""
    return Size(
        sum(map(len, scenarios)),
        sum(len({(arc.truck, arc.block, arc.origin) for arc in arcs}) for arcs in scenarios),
        sum(arc.end_block - arc.block - 1 for arcs in scenarios for arc in arcs),
    )


def network_size(case: Case, observation: dict[str, Any]) -> Size:
    """Of the model that the `milp` agent builds at a `dict` observation, over all scenarios and trucks."""
    return count([list_arcs(layers) for layers in MILPAgent(case).window(observation).arcs])
