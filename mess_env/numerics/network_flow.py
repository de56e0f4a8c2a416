"""The primal simplex method for generalised networks, in which an arc multiplies the flow that passes it.

It maximises the arcs' gains, each a concave piecewise-linear function of its flow. Flow is conserved at every
node but the ground. A basis gives each node one arc, along which it passes on any excess. Following those
arcs leads to the ground, or round a cycle whose losses absorb the excess. So a pivot only walks two paths,
and the work grows about linearly with the network.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import IntArray, Record, Records, as_index, inlined, kernel, record

GROUND = 0
_OPTIMALITY = 1e-7  # a smaller gain per unit of flow is not worth a pivot
_SMALLEST_PIVOT = 1e-9
_NODES, _ARCS, _SEGMENTS, _BASIS, _WALKS = range(5)  # the counts in `size`
_ENTERING = -1
_NODE = record(
    arc="u4",  # its basic arc, and the node at the other end
    next="u4",
    factor="f8",  # one unit of excess here becomes this much there,
    offset="f8",  # gains this much on the way,
    rate="f8",  # and changes the arc's flow by this much
    price="f8",
    priced_in="i8",  # the basis for which `price` holds
    excess="f8",  # what it passes on for each unit of the entering arc
    walk="i8",  # the last walk that reached it
)
# An arc's segments are first to end - 1. One more holds its capacity as `start`.
_ARC = record(
    tail="u4",
    head="u4",
    multiplier="f8",
    flow="f8",  # as it leaves the tail
    first="i8",
    end="i8",
    segment="i8",  # a basic arc's flow lies in it; any other's is at its start
    basic="?",
)
_SEGMENT = record(start="f8", gain="f8")


class Network(NamedTuple):
    size: IntArray
    nodes: Records
    arcs: Records
    segments: Records
    path: np.ndarray  # (nodes,) scratch


def new_network(nodes: int, arcs: int, segments: int) -> Network:
    """Room for networks of up to this size."""
    tables = np.zeros(nodes + 1, _NODE), np.zeros(arcs, _ARC), np.zeros(segments + arcs, _SEGMENT)
    return Network(np.zeros(5, np.int64), *tables, np.zeros(nodes + 1, np.uint32))


@inlined
def clear(network: Network) -> None:
    network.size[_NODES], network.size[_ARCS], network.size[_SEGMENTS] = 1, 0, 0
    network.nodes[GROUND].priced_in = 1 << 62


@inlined
def add_node(network: Network) -> int:
    """Before the solve, it must be given a basic arc by `drain`."""
    network.size[_NODES] += 1
    return network.size[_NODES] - 1


@inlined
def add_arc(network: Network, tail: int, head: int, multiplier: float, gain: float, capacity: float) -> int:
    """An arc with no flow and one segment."""
    number, first = network.size[_ARCS], network.size[_SEGMENTS]
    network.size[_ARCS], network.size[_SEGMENTS] = number + 1, first + 2
    arc = network.arcs[number]
    arc.tail, arc.head, arc.multiplier, arc.flow, arc.basic = tail, head, multiplier, 0.0, False
    arc.first, arc.end, arc.segment = first, first + 1, first
    network.segments[first].start, network.segments[first].gain = 0.0, gain
    network.segments[first + 1].start = capacity
    return number


@inlined
def extend_arc(network: Network, gain: float, width: float) -> None:
    """Give the newest arc a further segment, which must gain less than its others."""
    arc, segments = network.arcs[network.size[_ARCS] - 1], network.segments
    if segments[arc.end].start > 0.0:
        arc.end, network.size[_SEGMENTS] = arc.end + 1, network.size[_SEGMENTS] + 1
    segments[arc.end - 1].gain, segments[arc.end].start = gain, segments[arc.end - 1].start + width


@kernel
def drain(network: Network, number: int, flow: float) -> None:
    """Make an arc its tail's basic one, with this flow. The first flows define the nodes' stocks."""
    arc = network.arcs[number]
    arc.flow, arc.basic = flow, True
    while arc.segment + 1 < arc.end and network.segments[arc.segment + 1].start < flow:
        arc.segment += 1
    _attach(network, as_index(arc.tail), number)


@kernel
def solve(network: Network) -> float:
    """Pivot until no arc gains, and return the total gain."""
    arcs, segments = network.arcs[: network.size[_ARCS]], network.segments
    network.size[_BASIS] += 1
    number, unchecked, pivots_left = 0, len(arcs), 100 * network.size[_SEGMENTS]
    while unchecked:
        arc, unchecked = arcs[number], unchecked - 1
        if not arc.basic:
            earned = arc.multiplier * price(network, as_index(arc.head)) - price(network, as_index(arc.tail))
            up = earned + segments[arc.segment].gain if arc.segment < arc.end else 0.0
            down = -earned - segments[arc.segment - 1].gain if arc.segment > arc.first else 0.0
            if max(up, down) > _OPTIMALITY:
                _pivot(network, number, 1.0 if up > down else -1.0, max(up, down))
                unchecked, pivots_left = len(arcs), pivots_left - 1
                if pivots_left == 0:
                    raise ArithmeticError(
                        "the network simplex method did not converge; please report this case"
                    )
        number = number + 1 if number + 1 < len(arcs) else 0
    total = 0.0
    for arc in arcs:
        for i in range(arc.first, min(arc.segment + 1, arc.end)):
            total += segments[i].gain * (min(arc.flow, segments[i + 1].start) - segments[i].start)
    return total


@inlined
def price(network: Network, node: int) -> float:
    """What one more unit at a node would gain. It is worked out only when asked for, once for each basis."""
    if network.nodes[node].priced_in < network.size[_BASIS]:
        _price_path(network, node)
    return network.nodes[node].price


@kernel
def _price_path(network: Network, start: int) -> None:
    nodes, basis, count, i = network.nodes, network.size[_BASIS], 0, np.uint32(start)
    while nodes[i].priced_in < basis:
        nodes[i].priced_in, nodes[i].price, network.path[count] = basis, np.nan, i
        i, count = nodes[i].next, count + 1
    found = nodes[i].price
    if np.isnan(found):  # the path has run into itself
        offset, factor = _around_cycle(nodes, i)
        found = offset / (1.0 - factor)
    for place in range(count - 1, -1, -1):
        node = nodes[network.path[place]]
        found = node.price = node.offset + node.factor * found


@inlined
def _around_cycle(nodes: Records, start: np.uint32) -> tuple[float, float]:
    """What one unit gains on its way round, and how much of it comes back."""
    offset, factor, i = nodes[start].offset, nodes[start].factor, nodes[start].next
    while i != start:
        offset, factor, i = offset + factor * nodes[i].offset, factor * nodes[i].factor, nodes[i].next
    return offset, factor


@inlined
def _attach(network: Network, i: int, number: int) -> None:
    node, arc = network.nodes[i], network.arcs[number]
    node.arc, forward = number, arc.tail == i
    node.next, node.rate = (arc.head, 1.0) if forward else (arc.tail, -1.0 / arc.multiplier)
    node.factor = arc.multiplier if forward else -node.rate
    node.offset = node.rate * network.segments[arc.segment].gain


@kernel
def _pass_on(network: Network, i: np.uint32, excess: float, first_walk: int, count: int) -> int:
    """Follow an excess from a node. Those that no walk since `first_walk` reached are added to the path."""
    nodes, walk = network.nodes, network.size[_WALKS] + 1
    network.size[_WALKS] = walk
    while i != GROUND and nodes[i].walk != walk:
        node = nodes[i]
        if node.walk < first_walk:
            node.excess, network.path[count], count = 0.0, i, count + 1
        node.walk, node.excess = walk, node.excess + excess
        i, excess = node.next, excess * node.factor
    if i != GROUND:  # it goes round and round, as a geometric series
        start, excess = i, excess / (1.0 - _around_cycle(nodes, i)[1])
        while True:
            nodes[i].excess += excess
            i, excess = nodes[i].next, excess * nodes[i].factor
            if i == start:
                break
    return count


@inlined
def _pivot(network: Network, number: int, direction: float, gain: float) -> None:
    """Move an arc's flow for as long as that gains, across the segments of every arc that changes with it."""
    entering, nodes, segments, first_walk = (
        network.arcs[number],
        network.nodes,
        network.segments,
        network.size[_WALKS] + 1,
    )
    count = _pass_on(network, entering.tail, -direction, first_walk, 0)
    count = _pass_on(network, entering.head, direction * entering.multiplier, first_walk, count)
    entering.segment -= direction < 0.0
    while True:
        blocker, rate = _move_to_breakpoint(network, entering, direction, count)
        arc = entering if blocker == _ENTERING else network.arcs[nodes[blocker].arc]
        beyond = arc.segment + (1 if rate > 0.0 else -1)
        if not arc.first <= beyond < arc.end:
            break
        gain += rate * (segments[beyond].gain - segments[arc.segment].gain)
        if gain <= _OPTIMALITY:
            break
        arc.segment = beyond
        if blocker != _ENTERING:
            nodes[blocker].offset = nodes[blocker].rate * segments[beyond].gain
            network.size[_BASIS] += 1
    entering.basic, arc.basic = True, False
    arc.segment += rate > 0.0
    arc.flow = segments[arc.segment].start
    if blocker != _ENTERING:
        network.size[_BASIS] += 1
        i = as_index(entering.tail if nodes[blocker].walk == first_walk else entering.head)
        while True:  # each node up to the blocker takes over the arc behind it
            following, freed = as_index(nodes[i].next), as_index(nodes[i].arc)
            _attach(network, i, number)
            if i == blocker:
                break
            i, number = following, freed


@inlined
def _move_to_breakpoint(
    network: Network, entering: Record, direction: float, count: int
) -> tuple[int, float]:
    """The ratio test. Returns the node whose arc has reached the end of a segment, and that arc's rate."""
    nodes, arcs, segments = network.nodes, network.arcs, network.segments
    blocker, blocking_rate = _ENTERING, direction
    least = step = direction * (segments[entering.segment + (direction > 0.0)].start - entering.flow)
    for i in network.path[:count]:
        arc, rate = arcs[nodes[i].arc], nodes[i].excess * nodes[i].rate
        if abs(rate) > _SMALLEST_PIVOT:
            room = max((segments[arc.segment + (rate > 0.0)].start - arc.flow) / rate, 0.0)
            # Ties fall differently each time, or pivots that move nothing could go round in circles.
            jittered = room + 1e-17 * (1 + ((as_index(i) + 1) * network.size[_WALKS] * 40503 >> 4 & 255))
            if jittered < least:
                least, step, blocker, blocking_rate = jittered, room, as_index(i), rate
    entering.flow += direction * step
    for i in network.path[:count]:
        arcs[nodes[i].arc].flow += nodes[i].excess * nodes[i].rate * step
    return blocker, blocking_rate
