"""Obtains, reads and caches the real data sets and users' tables."""
