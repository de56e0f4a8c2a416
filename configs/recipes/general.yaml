# PPO on the general network, from scratch. With --cities training, it makes the shipped policy `general`.
format_version: 1
algorithm: ppo
network: general
width: 32
steps: 8000000
rounds: 16
envs: 256
repeats: 8
learning_rate: 0.003
entropy: 0.003
settings: {batch_size: 4096, n_epochs: 1, gae_lambda: 0.9}
