"""Simulators behind the `Sim` ids, and writers of simulated files in the official formats."""
