# PPO from the shipped policy `general`, on one case. It is the default for a case of your own.
format_version: 1
algorithm: ppo
network: general
start_from: general
width: 32
steps: 300000
rounds: 6
envs: 64
repeats: 8
learning_rate: 0.002
entropy: 0.003
validation_episodes: 64
settings: {batch_size: 1024, n_epochs: 1, gae_lambda: 0.9}
