"""Learn from logged decisions, and estimate an agent before it goes live. docs/offline.md is the guide."""

from sigbandit.offline.collecting import collect
from sigbandit.offline.evaluation import EstimateWarning, evaluate
from sigbandit.offline.logs import Log
from sigbandit.offline.reading import read_log
from sigbandit.offline.showing import plot

__all__ = ["EstimateWarning", "Log", "collect", "evaluate", "plot", "read_log"]
