"""The two networks that score options: one for trucks and one for microgrids, each of two hidden layers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mess_agents.rl.general.features import FEATURES, REGRET
from mess_env.jit import inlined, kernel
from mess_env.jit.lanes import LANES, added, load, raised, store

HEADS = ("truck", "supply")
TRUCK, SUPPLY = range(len(HEADS))
PRIOR_GAIN = 2.0  # an option's score is the network's output, less this times its regret


class Weights(NamedTuple):
    """Both networks' weights, flattened, with the width filled up with zeros to whole vectors."""

    first: np.ndarray  # (heads, (FEATURES + 1) * width) the last row is the bias
    second: np.ndarray  # (heads, (width + 1) * width)
    out: np.ndarray  # (heads, width)
    hidden: np.ndarray  # (2, width) scratch
    zeros: np.ndarray  # (LANES,)


def weight_shapes(width: int) -> dict[str, tuple[int, ...]]:
    """The shape of each weight in a policy file."""
    layers = {
        "in": (FEATURES, width),
        "in_bias": (width,),
        "hidden": (width, width),
        "hidden_bias": (width,),
        "out": (width,),
    }
    return {f"{head}_{layer}": shape for head in HEADS for layer, shape in layers.items()}


def pack(weights: Mapping[str, np.ndarray]) -> Weights:
    """From the arrays of a policy file."""
    width = len(weights["truck_out"])
    padded = -(-width // LANES) * LANES
    first = np.zeros((len(HEADS), FEATURES + 1, padded), np.float32)
    second = np.zeros((len(HEADS), padded + 1, padded), np.float32)
    out = np.zeros((len(HEADS), padded), np.float32)
    for i, head in enumerate(HEADS):
        for layer, name in ((first[i], f"{head}_in"), (second[i], f"{head}_hidden")):
            layer[: len(weights[name]), :width], layer[-1, :width] = weights[name], weights[f"{name}_bias"]
        out[i, :width] = weights[f"{head}_out"]
    scratch, zeros = np.zeros((2, padded), np.float32), np.zeros(LANES, np.float32)
    return Weights(first.reshape(len(HEADS), -1), second.reshape(len(HEADS), -1), out, scratch, zeros)


@kernel
def score(weights: Weights, head: int, features: np.ndarray) -> float:
    """The logit of one option."""
    _layer(features, weights.first[head], weights.zeros, weights.hidden[0])
    _layer(weights.hidden[0], weights.second[head], weights.zeros, weights.hidden[1])
    total = -PRIOR_GAIN * features[REGRET]
    for i in range(weights.out.shape[1]):
        total += weights.hidden[1, i] * weights.out[head, i]
    return total


@inlined
def _layer(inputs: np.ndarray, matrix: np.ndarray, zeros: np.ndarray, out: np.ndarray) -> None:
    """With ReLU. Even and odd inputs, of which there are equally many, are summed side by side."""
    width = len(out)
    for at in range(0, width, LANES):
        even, odd = load(matrix, len(inputs) * width + at), load(zeros, 0)
        for i in range(0, len(inputs), 2):
            even = added(even, load(matrix, i * width + at), inputs[i])
            odd = added(odd, load(matrix, (i + 1) * width + at), inputs[i + 1])
        store(out, at, raised(load(zeros, 0), added(even, odd, np.float32(1)), np.float32(0)))
