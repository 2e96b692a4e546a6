"""The Intel Lab's temperature sensors: the environments, the download, the reader and a simulator."""

from sigbandit_envs.intel.env import (
    PAPER_START,
    IntelLabMax,
    IntelLabMaxSim,
    IntelLabMean,
    IntelLabMeanSim,
    SensorBandit,
)

__all__ = ["PAPER_START", "IntelLabMax", "IntelLabMaxSim", "IntelLabMean", "IntelLabMeanSim", "SensorBandit"]
