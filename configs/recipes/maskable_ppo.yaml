# Stable-Baselines3's MaskablePPO and two-layer network, on the environment's own reward.
format_version: 1
algorithm: maskable_ppo
width: 64
steps: 1000000
rounds: 10
envs: 128
learning_rate: 0.002
entropy: 0.005
settings: {batch_size: 512, n_epochs: 3, gae_lambda: 0.9}
