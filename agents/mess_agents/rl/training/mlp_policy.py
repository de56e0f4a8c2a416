"""Stable-Baselines3's `MlpPolicy`, set up so that `mlp.choose` can run it."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from mess_agents.rl.networks.blocks import Layout, standardisation


class Standardise(BaseFeaturesExtractor):
    """Takes the entries `inputs` of an observation, and scales them."""

    def __init__(self, space: spaces.Space, inputs: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> None:
        super().__init__(space, len(mean))
        self.inputs, self.mean, self.scale = map(torch.from_numpy, (inputs, mean, scale))

    def forward(self, observations: Tensor) -> Tensor:
        return (observations.index_select(1, self.inputs) - self.mean) * self.scale


def mlp_options(layout: Layout, width: int, sample: np.ndarray) -> dict[str, Any]:
    """The `policy_kwargs` for layers of `width` units, with inputs scaled as the observations in `sample`."""
    mean, scale = standardisation(sample.take(layout.mlp_inputs, axis=1))
    return {
        "net_arch": [width, width],
        "activation_fn": nn.ReLU,
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": {"inputs": layout.mlp_inputs, "mean": mean, "scale": scale},
    }


def export_mlp(policy: Any) -> dict[str, np.ndarray]:
    """The actor of PPO, MaskablePPO, SAC or TD3."""
    if hasattr(policy, "mlp_extractor"):
        extractor, parts = policy.pi_features_extractor, [policy.mlp_extractor.policy_net, policy.action_net]
    else:
        actor = policy.actor
        extractor, parts = actor.features_extractor, [getattr(actor, "latent_pi", nn.Identity()), actor.mu]
    tensors = {"input_mean": extractor.mean, "input_scale": extractor.scale}
    layers = [module for part in parts for module in part.modules() if isinstance(module, nn.Linear)]
    for i, layer in enumerate(layers):
        tensors |= {f"weight_{i}": layer.weight.T, f"bias_{i}": layer.bias}
    return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}
