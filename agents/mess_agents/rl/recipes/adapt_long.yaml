# A longer adapt. It makes the shipped policies of the cases with an outage of unknown length.
format_version: 1
algorithm: ppo
network: general
start_from: general
width: 32
steps: 3000000
rounds: 10
envs: 256
repeats: 8
learning_rate: 0.002
entropy: 0.01
validation_episodes: 300
settings: {batch_size: 2048, n_epochs: 1, gae_lambda: 0.9}
