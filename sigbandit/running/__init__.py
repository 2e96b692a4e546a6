"""Runs a comparison: loads plug-ins, plans the trials, plays and tunes, on any number of workers."""
