"""Collect steps with Tianshou, and update a policy on them with PPO."""

import gymnasium as gym
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

envs = DummyVectorEnv([lambda: gym.make("mess_env:MESSRestore-v0", info_mode="fixed")] * 4)
envs.seed(1_000_000)
inputs, actions = envs.observation_space[0].shape, envs.action_space[0]
actor = ContinuousActorProbabilistic(
    preprocess_net=Net(state_shape=inputs, hidden_sizes=[64]), action_shape=actions.shape, unbounded=True
)
policy = ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda output: torch.distributions.Independent(torch.distributions.Normal(*output), 1),
    action_space=actions,
)
critic = ContinuousCritic(preprocess_net=Net(state_shape=inputs, hidden_sizes=[64]))
ppo = PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=3e-4))
collector = Collector(ppo, envs, VectorReplayBuffer(480, len(envs)))
result = ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=960,
        collection_step_num_env_steps=480,
        show_progress=False,
    )
)
print(f"Trained on {result.train_step} steps in {result.train_episode} episodes")
