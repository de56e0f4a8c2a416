"""Readers of files, with one module or one folder for each format. `formats` chooses among them."""
