"""Gymnasium environments for contextual bandits whose context is a window of a path.

Importing this package registers the ids. An environment's module loads when it is first made.
"""

import sys

import gymnasium

from sigbandit_envs.base import WindowBandit
from sigbandit_envs.errors import DataError, DataWarning
from sigbandit_envs.released_paths import MovedModules
from sigbandit_envs.vector import make_vec

__all__ = ["ENVIRONMENTS", "DataError", "DataWarning", "WindowBandit", "make_vec"]
__version__ = "0.5.0"

# id: (module and class, description)
ENVIRONMENTS = {
    "BrownianExtremes-v0": ("diffusion:BrownianExtremes", "Brownian motion; the larger extreme"),
    "GBMExtremes-v0": ("diffusion:GBMExtremes", "Log returns of a GBM; the larger extreme"),
    "OUExtremes-v0": ("diffusion:OUExtremes", "Ornstein-Uhlenbeck process; the larger extreme"),
    "BrownianLinear-v0": ("diffusion:BrownianLinear", "Brownian motion; linear in the mean"),
    "GBMLinear-v0": ("diffusion:GBMLinear", "Log returns of a GBM; linear in the mean"),
    "OULinear-v0": ("diffusion:OULinear", "Ornstein-Uhlenbeck process; linear in the mean"),
    "LevyArea-v0": ("diffusion.path_tasks:LevyArea", "Two channels; the sign of their area"),
    "RealizedVolatility-v0": ("diffusion.path_tasks:RealizedVolatility", "Name the regime of volatility"),
    "Drawdown-v0": ("diffusion.path_tasks:Drawdown", "Insure against the largest fall, or bear it"),
    "IntelLabMean-v0": ("intel:IntelLabMean", "Intel Lab; the mote nearest the network's mean"),
    "IntelLabMax-v0": ("intel:IntelLabMax", "Intel Lab; the mote nearest the network's maximum"),
    "SleepEDF-v0": ("sleep:SleepEDF", "Sleep-EDF; name the sleep stage"),
    "NYCNewsvendor-v0": ("nyc.env:NYCNewsvendor", "New York emergency visits; staff next week"),
    "TimeSeriesArchive-v0": ("archive:TimeSeriesArchive", "A set of the UCR and UEA archives; name a case's class"),
    "MITBIH-v0": ("ecg.env:MITBIH", "MIT-BIH Arrhythmia Database; name a heartbeat's kind"),
    "ICUMortality-v0": ("irregular:ICUMortality", "Stays in intensive care, with uneven times; whom to escalate"),
    "Gestures-v0": ("irregular:Gestures", "Pen gestures of unequal lengths; name the shape"),
    "Newsvendor-v0": ("series.env:Newsvendor", "Any demand series; how much to order next"),
    "CensoredNewsvendor-v0": ("series.censored:CensoredNewsvendor", "Newsvendor-v0 with sales in place of demand"),
    "BestChannel-v0": ("series.env:BestChannel", "Any panel or daily cycle; the channel or hour that is best next"),
    "IntelLabMeanSim-v0": ("intel:IntelLabMeanSim", "IntelLabMean on simulated motes"),
    "IntelLabMaxSim-v0": ("intel:IntelLabMaxSim", "IntelLabMax on simulated motes"),
    "SleepEDFSim-v0": ("sleep:SleepEDFSim", "SleepEDF on a simulated night"),
    "NYCNewsvendorSim-v0": ("nyc.env:NYCNewsvendorSim", "NYCNewsvendor on simulated visits"),
    "PathBandit-v0": ("path_bandit:PathBandit", "Your own arrays or table"),
}

for _id, (_entry_point, _) in ENVIRONMENTS.items():
    gymnasium.register(_id, entry_point=f"sigbandit_envs.{_entry_point}")

sys.meta_path.append(MovedModules())
