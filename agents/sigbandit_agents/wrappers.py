"""A Gymnasium wrapper that gives any RL library signature features."""

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from sigbandit_agents import checks
from sigbandit_agents.signatures import output_size, signature_features

LARGEST = float(np.finfo(np.float32).max) / 2


class SignatureObservation(gym.ObservationWrapper, RecordConstructorArgs):
    """Observe the window's `signature_features`, as a flat float32 vector."""

    def __init__(self, env: gym.Env, depth: int = 3, window_length: float = 1.0) -> None:
        RecordConstructorArgs.__init__(self, depth=depth, window_length=window_length)
        gym.ObservationWrapper.__init__(self, env)
        shape = env.observation_space.shape or ()
        if len(shape) != 2:
            raise ValueError(f"SignatureObservation needs windows of shape (points, channels), not {shape}")
        self.depth, self.window_length = depth, checks.positive_number("window_length", window_length)
        self.observation_space = gym.spaces.Box(-LARGEST, LARGEST, (output_size(shape[1], depth),), np.float32)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        features = signature_features(observation, self.depth, self.window_length)
        if np.abs(features).max() > LARGEST:
            raise ValueError(f"features of depth {self.depth} overflow float32; lower depth or rescale the window")
        return features.astype(np.float32)
