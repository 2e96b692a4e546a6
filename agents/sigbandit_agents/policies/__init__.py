"""The built-in agents, a file per family."""
