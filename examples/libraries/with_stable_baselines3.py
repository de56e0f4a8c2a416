"""Train PPO with Stable-Baselines3, and benchmark it."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from mess_agents import benchmark

envs = make_vec_env("mess_env:MESSRestore-v0", n_envs=4, env_kwargs={"case": "sioux_falls"})
model = PPO("MlpPolicy", envs, n_steps=128, seed=1_000_000)  # lower seeds are for validation and tests
model.learn(1024)
print(benchmark({"ppo": model, "greedy": "greedy"}, case="sioux_falls", seeds=range(3), baseline="greedy"))
