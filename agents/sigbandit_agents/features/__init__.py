"""Feature maps, which turn a window into a vector."""

from sigbandit_agents.features.base import FeatureMap, share_features
from sigbandit_agents.features.mean import MeanFeatures
from sigbandit_agents.features.signature import SignatureFeatures

__all__ = ["FeatureMap", "MeanFeatures", "SignatureFeatures", "share_features"]
