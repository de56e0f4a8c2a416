"""Playing episodes, keeping their results and comparing agents."""
