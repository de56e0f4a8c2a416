"""Record the rule `greedy` as a Minari dataset for offline RL, and read it back."""

import os
import tempfile

import gymnasium as gym
import minari

from mess_agents import make_agent

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # without this, Minari keeps the dataset in ~/.minari
    agent = make_agent("greedy", "sioux_falls")
    modes = {"action_mode": agent.action_mode, "obs_mode": agent.obs_mode, "info_mode": "fixed"}
    env = minari.DataCollector(
        gym.make("mess_env:MESSRestore-v0", case="sioux_falls", **modes), record_infos=True
    )
    for seed in range(1_000_000, 1_000_003):
        observation, info = env.reset(seed=seed)
        agent.reset()
        terminated = False
        while not terminated:
            observation, _, terminated, _, info = env.step(agent.act(observation, info.get("action_mask")))
    env.create_dataset("mess/greedy-v0", algorithm_name="greedy", description="Three outages in Sioux Falls")
    env.close()

    for episode in minari.load_dataset("mess/greedy-v0"):
        print(f"{len(episode)} steps cost ${episode.infos['cost'].sum():,.0f}")
