# Clones milp-full into the fleet network. A step is one labelled decision.
format_version: 1
algorithm: dagger
network: fleet
width: 64
steps: 2400
rounds: 5
envs: 1
learning_rate: 0.003
teacher: {scenarios: 0, effort: 0.5}
settings: {batch_size: 24, n_epochs: 10}
