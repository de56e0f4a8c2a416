"""Whether a short planning window is likely to waste fuel, judged by what it costs `greedy`."""

import math

from mess_agents.rules.greedy import GreedyAgent
from mess_env.case import Case, Disaster
from mess_env.env import MESSRestoreEnv

_WORTH_SAYING = 0.01  # of the cost of serving nothing


def window_advice(case: Case, window_h: float) -> str | None:
    """Advice for whoever plans only `window_h` hours ahead on this case, if that would cost much."""
    if window_h >= case.horizon_h:
        return None
    short, whole = (_greedy_cost(case, hours) for hours in (window_h, case.horizon_h))
    if short - whole < _WORTH_SAYING:
        return None
    return (
        f"fuel is scarce in {case.name}, and a plan for the next {window_h:g} h is likely to burn what "
        "critical load needs later; the agent milp-hedged plans to the end"
    )


def _greedy_cost(case: Case, window_h: float) -> float:
    """What `greedy` is expected to pay if it is shown no load beyond the window, and nothing fails.

    The cost is a share of that of serving nothing.
    """
    env, agent = MESSRestoreEnv(case, obs_mode="dict"), GreedyAgent(case)
    observation, _ = env.reset(options={"disaster": Disaster()})
    weights = [1.0, *observation.get("outage_survival", [1.0] * case.intervals)[:-1]]
    total = 0.0
    for t, weight in enumerate(weights):
        observation["load_forecast"][t + math.ceil(window_h / case.interval_h) :] = 0.0
        observation, reward, *_ = env.step(agent.act(observation))
        total -= weight * reward
    return total / sum(weights)
