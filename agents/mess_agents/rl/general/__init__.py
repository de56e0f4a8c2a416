"""The general network: one set of weights for any case. docs/general.md explains it."""
