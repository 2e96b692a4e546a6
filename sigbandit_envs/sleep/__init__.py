"""Sleep staging: the environments, Sleep-EDF's nights, readers for any lab's files, and a simulator."""

from sigbandit_envs.sleep.env import SleepBandit, SleepEDF, SleepEDFSim

__all__ = ["SleepBandit", "SleepEDF", "SleepEDFSim"]
