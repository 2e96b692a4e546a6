"""Agents for contextual bandits whose context is a window of a path."""

from sigbandit_agents import released_paths
from sigbandit_agents.base import Agent
from sigbandit_agents.exploring import EpsilonGreedy
from sigbandit_agents.policies.adasig import AdaSigUCB
from sigbandit_agents.policies.blind import UCB1, RandomAgent, SampleGreedy, WinStay
from sigbandit_agents.policies.forecast import ForecastUCB
from sigbandit_agents.policies.glm import GLMUCB
from sigbandit_agents.policies.kernel import KernelUCB
from sigbandit_agents.policies.linear import DisLinUCB, DisSigUCB, LinTS, SigTS
from sigbandit_agents.policies.neural import NeuralLinear, NeuralUCB
from sigbandit_agents.policies.path import PathUCB
from sigbandit_agents.policies.restarting import Restarting
from sigbandit_agents.policies.whole_window import FeatureUCB, RocketUCB, SigKernelUCB, SummaryUCB, WindowUCB
from sigbandit_agents.policies.whole_window.changing import RestartingRocketUCB, SlidingRocketUCB
from sigbandit_agents.registry import AGENTS, load
from sigbandit_agents.signatures import signature, signature_features
from sigbandit_agents.streaming import WindowStream
from sigbandit_agents.wrappers import SignatureObservation

__all__ = [
    "AGENTS",
    "GLMUCB",
    "UCB1",
    "AdaSigUCB",
    "Agent",
    "DisLinUCB",
    "DisSigUCB",
    "EpsilonGreedy",
    "FeatureUCB",
    "ForecastUCB",
    "KernelUCB",
    "LinTS",
    "NeuralLinear",
    "NeuralUCB",
    "PathUCB",
    "RandomAgent",
    "Restarting",
    "RestartingRocketUCB",
    "RocketUCB",
    "SampleGreedy",
    "SigKernelUCB",
    "SigTS",
    "SignatureObservation",
    "SlidingRocketUCB",
    "SummaryUCB",
    "WinStay",
    "WindowStream",
    "WindowUCB",
    "load",
    "signature",
    "signature_features",
]
__version__ = "0.5.0"

released_paths.keep_importing()
