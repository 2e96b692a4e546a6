"""Decisions on any series: the environments, their simple rules, public series, and readers."""
