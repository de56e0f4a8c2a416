"""Users' own Stable-Baselines3 models as agents, behind the wrappers that they were trained with."""
