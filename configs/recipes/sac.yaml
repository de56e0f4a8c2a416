# Stable-Baselines3's SAC and two-layer network, on the shaped reward.
format_version: 1
algorithm: sac
width: 64
steps: 150000
rounds: 10
envs: 32
shaping: true
learning_rate: 0.002
settings: {batch_size: 256, buffer_size: 50000, learning_starts: 5000, tau: 0.02}
