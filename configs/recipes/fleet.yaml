# PPO on the fleet network, from scratch.
format_version: 1
algorithm: ppo
network: fleet
width: 64
steps: 1000000
rounds: 10
envs: 256
repeats: 8
shaping: true
learning_rate: 0.003
entropy: 0.3
settings: {batch_size: 512, n_epochs: 1, gae_lambda: 0.8}
