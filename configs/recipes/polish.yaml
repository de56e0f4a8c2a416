# A longer and calmer fine_tune, to follow it: give its policy with --start-from.
format_version: 1
algorithm: ppo
network: fleet
width: 64
steps: 5000000
rounds: 20
envs: 512
repeats: 8
shaping: true
learning_rate: 0.0015
entropy: 0.06
settings: {batch_size: 1024, n_epochs: 1, gae_lambda: 0.8}
