"""Two ways to take noise out of the learning signal. Neither changes which policy is best."""

from typing import Any

import numpy as np
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from mess_agents.rl.networks.blocks import (
    CHARGE,
    CRITICAL,
    DELIVERABLE,
    DEMANDS,
    FUEL,
    HEADROOM,
    LIVE,
    SOLAR,
    Layout,
)
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.observations import find_scales
from mess_env.planning import SystemModel

_UNIT = 0.1  # of the case's reward scale: about what is left of a step's reward


class ShapedReward(VecEnvWrapper):
    """Rewards what the agent can influence, at the time that it does so.

    Energy in tanks and batteries is a potential, priced at what it would earn from non-critical load. Terms
    that depend on the disaster alone are left out: the cost of serving nothing, the premium on the critical
    load that the generators and the sun could carry unaided, and the value of the load that substations
    reach. The potential is 0 once the grid is back, since energy is then free, or the episode has ended. So
    in one disaster, two episodes' returns differ by exactly the difference in their costs, over `unit`.

    That holds only while the crews are left to the repair rule, under which the disaster fixes every repair.
    """

    def __init__(self, envs: MESSRestoreVecEnv) -> None:
        super().__init__(envs)
        system = SystemModel(envs.case).system
        grid, trucks, scales = system.grid, system.trucks, find_scales(system)
        price = np.maximum(grid.noncritical_cost - grid.microgrids["cost_per_mwh"], 0.0)
        self.unit = _UNIT * envs.reward_scale
        self._envs, self._grid, self._layout = envs, grid, Layout(envs.case)
        self._tank_value = price * scales.fuel_mwh
        self._battery_value = price.mean() * (trucks["max_mwh"] - trucks["min_mwh"])
        self._premium = (grid.critical_cost - grid.noncritical_cost) * scales.power_mw * system.interval_h
        costs = np.array([grid.critical_cost, grid.noncritical_cost])
        self._load_value = costs * scales.power_mw * system.interval_h

    def reset(self) -> Any:
        observations = self._envs.reset()
        self._potential, self._baseline = self._potential_and_baseline(observations)
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, ended, infos = self._envs.step_wait()
        info, grid = self._envs.step_info, self._grid
        blackout = grid.critical_cost * info["critical_demand_mwh"]
        blackout += grid.noncritical_cost * info["noncritical_demand_mwh"]
        gain = blackout - info["cost"] - self._baseline - self._potential
        self._potential, self._baseline = self._potential_and_baseline(observations)
        gain += np.where(ended, 0.0, self._potential)
        return observations, (gain / self.unit).astype(np.float32), ended, infos

    def _potential_and_baseline(self, observations: Any) -> tuple[np.ndarray, np.ndarray]:
        _, microgrids, trucks, _, optional = self._layout.split(observations)
        fuel = microgrids[:, : self._layout.microgrids, FUEL]
        substations = observations[:, self._layout.substations]
        potential = fuel @ self._tank_value + trucks[..., CHARGE] @ self._battery_value
        own = microgrids[..., HEADROOM] + (optional[..., SOLAR] if optional.size else 0.0)
        unaided = np.minimum(own, microgrids[..., [CRITICAL, DELIVERABLE]].min(axis=-1)).sum(axis=-1)
        baseline = self._premium * unaided + substations[..., DEMANDS].sum(axis=1) @ self._load_value
        return potential * ~substations[..., LIVE].any(axis=1), baseline


class PairedBuffer(RolloutBuffer):
    """Measures each advantage against those of the `repeats` environments that met the same disaster.

    The disaster decides when an episode ends, as long as the crews follow the repair rule. So they also begin
    their next one together.
    """

    def __init__(self, *args: Any, repeats: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.repeats = repeats

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, self.repeats)
        self.advantages = (groups - groups.mean(axis=-1, keepdims=True)).reshape(self.advantages.shape)


class MaskablePairedBuffer(PairedBuffer, MaskableRolloutBuffer):
    """The same, for MaskablePPO."""
