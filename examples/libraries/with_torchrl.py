"""Roll a network out in a batch of environments with TorchRL."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper

envs = GymWrapper(gym.make_vec("mess_env:MESSRestore-v0", 8, info_mode="fixed", autoreset_mode="SameStep"))
envs.set_seed(1_000_000)
inputs, outputs = envs.observation_spec["observation"].shape[-1], envs.action_spec.shape[-1]
network = torch.nn.Sequential(torch.nn.Linear(inputs, outputs), torch.nn.Tanh())
policy = TensorDictModule(network, in_keys=["observation"], out_keys=["action"])
with torch.no_grad():
    steps = envs.rollout(48, policy, break_when_any_done=False)
print(f"{steps['next', 'done'].sum()} episodes, with a mean reward of {steps['next', 'reward'].mean():.2f}")
