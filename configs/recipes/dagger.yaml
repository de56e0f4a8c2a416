# Clones milp-full into the fleet network. A step is one labelled decision.
format_version: 1
algorithm: dagger
network: fleet
width: 64
steps: 7200
rounds: 4
envs: 1
learning_rate: 0.006
teacher: {scenarios: 0, effort: 0.25}
settings: {batch_size: 128, n_epochs: 8}
