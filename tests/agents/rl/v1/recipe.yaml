format_version: 1
algorithm: dagger
network: fleet
width: 4
steps: 24
rounds: 2
envs: 1
validation_episodes: 1
learning_rate: 0.01
teacher: {scenarios: 0}
settings: {batch_size: 12, n_epochs: 10}
