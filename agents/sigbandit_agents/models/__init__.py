"""Models of the reward, given features and an action."""
