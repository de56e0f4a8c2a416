"""The two networks and what they read and choose. They run a stored policy, and need no torch."""
