"""The UCR and UEA archives: the environment, the download and the reader."""

from sigbandit_envs.archive.env import TimeSeriesArchive

__all__ = ["TimeSeriesArchive"]
