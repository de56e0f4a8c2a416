"""The `decomposed` method, which searches for a good solution of the model."""
