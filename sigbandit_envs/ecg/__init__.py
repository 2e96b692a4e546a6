"""MIT-BIH's heartbeats: the environment, and the download and reader of its records."""
