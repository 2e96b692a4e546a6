"""Reproduces the figures and tables of the paper's section 7. `run.reproduce` is the entry."""
