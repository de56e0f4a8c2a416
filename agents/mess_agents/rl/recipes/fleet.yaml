# MaskablePPO on the fleet network, from scratch. The best first choice for a new case.
format_version: 1
algorithm: maskable_ppo
network: fleet
width: 64
steps: 1000000
rounds: 10
envs: 256
repeats: 8
shaping: true
learning_rate: 0.003
entropy: 0.01
settings: {batch_size: 512, n_epochs: 2, gae_lambda: 0.8}
