"""The leaderboard. `python -m benchmarks.leaderboard` prints it."""
