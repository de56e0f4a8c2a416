"""The fleet network as a policy for PPO, and the environment as it sees it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor, nn, relu_

from mess_agents.rl.networks import fleet
from mess_agents.rl.networks.blocks import HEADING, HERE, Layout, standardisation
from mess_agents.rl.networks.macro_actions import MacroActions
from mess_agents.rl.training.muon import MuonAdam

_FIXED = ("input_mean", "input_scale")
_BY_INPUT = (*_FIXED, "microgrid_in")  # these have a row for each of a microgrid's inputs
_HIDDEN_MATRICES = (
    *("microgrid_in", "microgrid_from_trucks", "context_in", "microgrid_self", "microgrid_from_context"),
    *("truck_self", "truck_from_destination", "truck_from_context", "trip_truck", "trip_microgrid"),
)


class MacroActionWrapper(VecEnvWrapper):
    """Lets `continuous` environments take the fleet network's choices."""

    def __init__(self, envs: VecEnv, macro_actions: MacroActions) -> None:
        super().__init__(envs, action_space=macro_actions.space)
        self._macro_actions = macro_actions

    def reset(self) -> Any:
        self._observations: Any = self.venv.reset()
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(
            self._macro_actions.actions(self._macro_actions.layout.split(self._observations), actions)
        )

    def step_wait(self) -> VecEnvStepReturn:
        result = self.venv.step_wait()
        self._observations = result[0]
        return result


class _Heads(NamedTuple):
    """Log-probabilities for a batch, and what else one pass yields."""

    site: Tensor  # (batch, trucks, sites)
    power: Tensor  # (batch, trucks, choices)
    supply: Tensor  # (batch, microgrids, levels)
    plugs_in: Tensor  # (batch, trucks, sites) whether the truck's power counts, if it picks this site
    value: Tensor  # (batch, 1)


class FleetPolicy(ActorCriticPolicy):
    """Actor and critic share the network. `sample` holds observations from which to scale its inputs."""

    def __init__(self, *args: Any, layout: Layout, width: int, sample: np.ndarray, **kwargs: Any) -> None:
        self.layout, self.width = layout, width
        super().__init__(*args, **kwargs)
        features = np.concatenate(fleet.read_inputs(layout, layout.split(sample)).microgrids)
        for name, values in zip(_FIXED, standardisation(features), strict=True):
            self.weights[name].copy_(torch.from_numpy(values))
        self.weights["microgrid_in"].data[fleet.common_inputs(layout) :] = 0.0  # see `load_weights`

    def _build(self, lr_schedule: Schedule) -> None:
        shapes = fleet.weight_shapes(self.layout, self.width)
        shapes |= {"critic_microgrid_out": (self.width, 1), "critic_truck_out": (self.width, 1)}
        self._stored_names = {name: fleet.stored_name(name) for name in shapes}
        self.weights = nn.ParameterDict(
            {
                fleet.stored_name(name): nn.Parameter(_initial(name, shape), name not in _FIXED)
                for name, shape in shapes.items()
            }
        )
        hidden = set(map(fleet.stored_name, _HIDDEN_MATRICES))
        self.optimizer = MuonAdam(
            (weight for name, weight in self.weights.items() if name in hidden),
            (weight for name, weight in self.weights.items() if name not in hidden),
            lr_schedule(1.0),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """Copies of the weights, under their stored names."""
        return {name: weight.detach().numpy().copy() for name, weight in self.weights.items()}

    def load_weights(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Take over another policy's weights. Tables of another case's size are repeated or cut to fit.

        Optional inputs that the other policy never met keep their scales, and their weights of 0.
        """
        for name, weight in self.weights.items():
            if name not in arrays or arrays[name].ndim != weight.ndim:
                raise ValueError(f"the starting policy is damaged: it has no usable {name}")
        inputs = min(len(table[name]) for table in (arrays, self.weights) for name in _BY_INPUT)
        met = np.flatnonzero(arrays["microgrid_in"][:inputs].any(axis=1))
        for name, weight in self.weights.items():
            if name in _BY_INPUT:
                weight.data[met] = torch.from_numpy(arrays[name][met]).to(weight.dtype)
            elif arrays[name].size:
                rows = [
                    np.arange(new) % old for new, old in zip(weight.shape, arrays[name].shape, strict=True)
                ]
                weight.data.copy_(torch.from_numpy(arrays[name][np.ix_(*rows)]))

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        heads = self._heads(obs)
        choices = torch.cat([_pick(head, deterministic) for head in heads[:3]], dim=1)
        return choices, heads.value, self._log_probability(heads, choices)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        heads = self._heads(obs)
        site, power, supply = (-(head.exp() * head).sum((1, 2)) for head in heads[:3])
        return heads.value, self._log_probability(heads, actions.long()), site + power + supply

    def predict_values(self, obs: Any) -> Tensor:
        return self._heads(obs).value

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _heads(self, observations: Tensor) -> _Heads:
        w = {name: self.weights[stored] for name, stored in self._stored_names.items()}
        count = self.layout.sources
        inputs = fleet.read_inputs(self.layout, self.layout.split(observations.numpy()))
        interval, microgrids, trucks = map(_tensor, inputs[:3])
        routes, depot_routes = _tensor(inputs.routes[:, :, :count]), _tensor(inputs.routes[:, :, count:])
        heading = routes[..., HEADING].contiguous()  # a parked truck heads for where it is

        # Each microgrid learns of the trucks that it has or expects, and then of all other microgrids.
        trucks = relu_(trucks @ w["truck_in"] + w["truck_embedding"])
        microgrids = relu_(
            ((microgrids - w["input_mean"]) * w["input_scale"]) @ w["microgrid_in"]
            + (heading.mT @ trucks) @ w["microgrid_from_trucks"]
            + w["time_embedding"][interval]
        )
        context = relu_((microgrids.sum(1) / count) @ w["context_in"] + w["context_bias"])[:, None]
        microgrids = microgrids + relu_(
            microgrids @ w["microgrid_self"] + context @ w["microgrid_from_context"]
        )

        # Each truck learns of its destination, and scores the trip to every microgrid.
        destination = heading @ microgrids
        trucks = relu_(
            trucks @ w["truck_self"]
            + destination @ w["truck_from_destination"]
            + context @ w["truck_from_context"]
        )
        trips = relu_(
            routes @ w["trip_route"]
            + (trucks @ w["trip_truck"])[:, :, None]
            + (microgrids @ w["trip_microgrid"])[:, None]
        )
        sites = [trips @ w["trip_out"], depot_routes @ w["depot_route_out"] + trucks @ w["depot_out"]]
        return _Heads(
            site=torch.cat(sites, dim=-1).log_softmax(-1),
            power=(trucks @ w["power_out"]).log_softmax(-1),
            supply=(microgrids[:, : self.layout.microgrids] @ w["supply_out"]).log_softmax(-1),
            plugs_in=nn.functional.pad(routes[..., HERE], (0, depot_routes.shape[2])),
            value=microgrids.sum(1) @ w["critic_microgrid_out"] + trucks.sum(1) @ w["critic_truck_out"],
        )

    def _log_probability(self, heads: _Heads, choices: Tensor) -> Tensor:
        """The power of a truck that is not plugged in has no effect, so it takes no credit or blame."""
        trucks = self.layout.trucks
        site, power, level = choices[..., None].split([trucks, trucks, self.layout.microgrids], dim=1)
        of_trucks = heads.site.gather(2, site) + heads.power.gather(2, power) * heads.plugs_in.gather(2, site)
        return of_trucks.sum((1, 2)) + heads.supply.gather(2, level).sum((1, 2))


def _tensor(array: np.ndarray) -> Tensor:
    """Contiguous, or torch multiplies a batch matrix by matrix."""
    return torch.from_numpy(np.ascontiguousarray(array))


def _initial(name: str, shape: tuple[int, ...]) -> Tensor:
    """Outputs start near zero, so that the first policy is uniform."""
    if name in ("truck_embedding", "time_embedding", "context_bias"):
        return 0.2 * torch.randn(shape)
    gain = 0.05 if name.endswith("_out") else 2.0 if name in ("trip_route", "truck_in") else 0.8
    return gain * torch.randn(shape) / shape[0] ** 0.5


def _pick(log_probabilities: Tensor, deterministic: bool) -> Tensor:
    if deterministic:
        return log_probabilities.argmax(-1)
    gumbel = -(-torch.rand_like(log_probabilities).clamp(min=1e-20).log()).log()
    return (log_probabilities + gumbel).argmax(-1)
