"""What a trial depended on, and the folder that keeps trials."""
