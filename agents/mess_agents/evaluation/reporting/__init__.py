"""Statistics, tables, and the `Results` that offers them."""
