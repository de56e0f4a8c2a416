"""The Pyomo model of (4)-(41). It defines the problem that both methods solve."""
