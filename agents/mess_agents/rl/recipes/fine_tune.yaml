# Goes on from a fleet policy of any case: give one with --start-from.
format_version: 1
algorithm: maskable_ppo
network: fleet
width: 64
steps: 3000000
rounds: 20
envs: 512
repeats: 8
shaping: true
learning_rate: 0.0015
entropy: 0.01
settings: {batch_size: 1024, n_epochs: 2, gae_lambda: 0.8}
