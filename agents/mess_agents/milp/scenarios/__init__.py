"""The futures that a decision plans for: drawn, and reduced to a few."""
