"""The optimisation problem of one decision, and its statement in Pyomo."""
