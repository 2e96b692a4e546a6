"""An outside library as an agent: MABWiser's LinUCB on signature features. Needs `pip install mabwiser`."""

import numpy as np
from gymnasium.spaces import Box, Discrete
from mabwiser.mab import MAB, LearningPolicy

import sigbandit
from sigbandit_agents import signature_features


class MABWiserLinUCB:
    def __init__(self, observation_space: Box, action_space: Discrete, seed: int, depth: int = 3) -> None:
        self.depth = depth
        self.model = MAB(list(range(action_space.n)), LearningPolicy.LinUCB(alpha=1.0, l2_lambda=1.0), seed=seed)
        # MABWiser must be fitted before it predicts. A context of zeros teaches it nothing.
        self.model.fit([0], [0.0], 0 * self.context(np.zeros(observation_space.shape)))

    def context(self, window: np.ndarray) -> np.ndarray:
        return signature_features(window, self.depth)[None]

    def act(self, window: np.ndarray) -> int:
        return self.model.predict(self.context(window))

    def update(self, window: np.ndarray, action: int, reward: float) -> None:
        self.model.partial_fit([action], [reward], self.context(window))


if __name__ == "__main__":
    results = sigbandit.compare("OUExtremes-v0", [MABWiserLinUCB, "dissigucb:ties=first"], trials=5)
    print("OUExtremes-v0, simulated data. These two are the same algorithm.")
    print(results.summary()[["agent", "mean_regret", "seconds_per_round"]].to_string(index=False))
