"""The record of a notebook: its figures, tables and claims, shown and written to files."""
