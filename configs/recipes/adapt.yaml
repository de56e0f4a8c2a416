# PPO from the shipped policy `general`. It is the default for a case of your own, and takes a few minutes.
format_version: 1
algorithm: ppo
network: general
start_from: general
width: 32
steps: 600000
rounds: 6
envs: 128
repeats: 8
learning_rate: 0.002
entropy: 0.01
validation_episodes: 64
settings: {batch_size: 2048, n_epochs: 1, gae_lambda: 0.9}
