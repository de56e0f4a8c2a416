# PPO from a clone, or from any other fleet policy: give one with --start-from.
format_version: 1
algorithm: ppo
network: fleet
width: 64
steps: 1000000
rounds: 10
envs: 256
repeats: 8
shaping: true
learning_rate: 0.002
entropy: 0.05
settings: {batch_size: 512, n_epochs: 1, gae_lambda: 0.8}
