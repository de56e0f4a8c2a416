"""Compiled algorithms that know no physics. The simulator and the agents both use them."""
