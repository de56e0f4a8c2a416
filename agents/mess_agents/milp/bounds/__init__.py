"""Lower bounds on the cost of a plan or a policy, and the agent that has hindsight."""
