# PPO on the general network, from scratch. With --cities training, it makes the shipped policy `general`.
format_version: 1
algorithm: ppo
network: general
width: 32
steps: 7000000
rounds: 10
envs: 384
repeats: 8
learning_rate: 0.002
entropy: 0.04
validation_episodes: 600
settings: {batch_size: 4096, n_epochs: 1, gae_lambda: 0.8}
