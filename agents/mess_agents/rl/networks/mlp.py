"""Stable-Baselines3's own network, two hidden layers wide and plain, in NumPy. It directs no crews."""

from collections.abc import Mapping

import numpy as np

from mess_agents.rl.networks.blocks import Layout
from mess_agents.rl.recipe import Recipe
from mess_env.actions import POWER_CHOICES, SUPPLY_CHOICES


def weight_shapes(layout: Layout, recipe: Recipe) -> dict[str, tuple[int, ...]]:
    """The shape of each weight, for a case's `layout` and the recipe's width and action mode."""
    inputs, width = len(layout.mlp_inputs), recipe.width
    outputs = layout.trucks * (layout.sites + 1) + layout.microgrids
    if recipe.action_mode == "discrete":
        outputs = layout.trucks * (layout.sites + POWER_CHOICES) + layout.microgrids * SUPPLY_CHOICES
    shapes: dict[str, tuple[int, ...]] = {"input_mean": (inputs,), "input_scale": (inputs,)}
    for layer, shape in enumerate([(inputs, width), (width, width), (width, outputs)]):
        shapes |= {f"weight_{layer}": shape, f"bias_{layer}": shape[1:]}
    return shapes


def choose(
    w: Mapping[str, np.ndarray],
    layout: Layout,
    recipe: Recipe,
    observation: np.ndarray,
    mask: np.ndarray | None,
) -> np.ndarray:
    """The deterministic action for one observation. Only `discrete` mode has a `mask`."""
    hidden = (observation[layout.mlp_inputs] - w["input_mean"]) * w["input_scale"]
    hidden = np.maximum(hidden @ w["weight_0"] + w["bias_0"], 0.0)
    hidden = np.maximum(hidden @ w["weight_1"] + w["bias_1"], 0.0)
    output = hidden @ w["weight_2"] + w["bias_2"]
    if mask is None:
        return output.clip(-1.0, 1.0) if recipe.is_ppo else np.tanh(output)
    logits = np.where(mask[: len(output)], output, -np.inf)
    sites, powers = layout.trucks * layout.sites, layout.trucks * (layout.sites + POWER_CHOICES)
    return np.concatenate(
        [
            logits[:sites].reshape(-1, layout.sites).argmax(-1),
            logits[sites:powers].reshape(-1, POWER_CHOICES).argmax(-1),
            logits[powers:].reshape(-1, SUPPLY_CHOICES).argmax(-1),
        ]
    )
