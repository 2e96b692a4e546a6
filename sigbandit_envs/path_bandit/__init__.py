"""The user's own arrays or table as a bandit."""

from sigbandit_envs.path_bandit.env import PathBandit

__all__ = ["PathBandit"]
