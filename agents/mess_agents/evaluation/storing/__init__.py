"""The results folder, the shipped results, and when a stored result is used again."""
