import numpy as np
import pytest
from scipy import optimize

from mess_env.jit import kernel
from mess_env.numerics import network_flow


@kernel
def build_and_solve(network, stocks, arcs, segments, prices):
    network_flow.clear(network)
    for stock in stocks:
        node = network_flow.add_node(network)
        network_flow.drain(network, network_flow.add_arc(network, node, 0, 1.0, 0.0, 99.0), stock)
    for a in range(len(arcs)):
        network_flow.add_arc(network, int(arcs[a, 0]), int(arcs[a, 1]), arcs[a, 2], 0.0, 0.0)
        for i in range(segments.shape[1]):
            network_flow.extend_arc(network, segments[a, i, 0], segments[a, i, 1])
    gain = network_flow.solve(network)
    for node in range(len(prices)):
        prices[node] = network_flow.price(network, node + 1)
    return gain


def by_highs(stocks, arcs, segments):
    leaving = np.zeros((len(stocks) + 1, len(arcs)))
    for a, (tail, head, multiplier) in enumerate(arcs):
        leaving[[int(tail), int(head)], a] = 1, -multiplier
    rows = np.hstack([leaving[1:].repeat(segments.shape[1], axis=1), np.eye(len(stocks))])
    gains, widths = np.append(segments[..., 0], 0 * stocks), np.append(segments[..., 1], 0 * stocks + 99)
    return -optimize.linprog(-gains, A_eq=rows, b_eq=stocks, bounds=[(0, width) for width in widths]).fun


@pytest.mark.parametrize("whole_numbers", [False, True])
def test_random_networks_have_the_optimum_and_prices_that_highs_finds(whole_numbers):
    """Whole numbers make ties, pivots that move nothing, and cycles without loss."""
    network = network_flow.new_network(12, 60, 200)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        nodes, count = rng.integers(1, 13), rng.integers(1, 40)
        ends = [rng.choice(nodes + 1, 2, replace=False) for _ in range(count)]
        arcs = np.column_stack([ends, rng.choice([1, 1, 0.5, 0.95, 1.25], count)])
        gains, widths = -np.sort(rng.uniform(-3, 4, (count, 3))), rng.uniform(0, 2.4, (count, 3))
        segments, stocks = (
            np.stack([gains, widths], axis=-1),
            rng.uniform(0, 3, nodes) * (rng.random(nodes) < 0.6),
        )
        segments, stocks = (segments.round(), stocks.round()) if whole_numbers else (segments, stocks)
        prices, more = np.zeros(nodes), rng.uniform(0, 1, nodes)
        gain = build_and_solve(network, stocks, arcs, segments, prices)
        assert gain == pytest.approx(by_highs(stocks, arcs, segments), abs=1e-6)
        for other in (stocks + more, stocks * more):
            assert by_highs(other, arcs, segments) <= gain + prices @ (other - stocks) + 1e-6
