"""Play a team in the PettingZoo environment, and benchmark it against the MILP."""

import numpy as np

from mess_agents import Team, benchmark
from mess_env.multiagent import parallel_env


def truck(seen):
    return np.random.choice(np.flatnonzero(seen["action_mask"]))  # any action that is allowed


def microgrid(seen):
    return 4  # the middle level: serve the critical load only


team = Team({"truck": truck, "microgrid": microgrid})

if __name__ == "__main__":
    env, cost = parallel_env("tiny"), 0.0
    observations, infos = env.reset(seed=1_000_000)
    while env.agents:
        observations, rewards, terminations, truncations, infos = env.step(team.act(observations))
        cost += infos["microgrid_0"]["cost"]  # every agent is told the whole team's cost
    print(f"The episode cost ${cost:,.0f}")
    print(benchmark([team, "milp"], case="tiny", seeds=range(3)))
