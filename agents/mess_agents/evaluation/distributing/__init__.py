"""Running tasks in this process, in several, or on a cluster. Each yields records as episodes end."""
