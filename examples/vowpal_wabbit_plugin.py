"""Vowpal Wabbit's SquareCB (Foster and Rakhlin 2020) on MiniRocket features. Needs `pip install vowpalwabbit`.

Its learning rate and its exploration were chosen on four sets of the suite `archive-development`.
"""

import numpy as np
import vowpalwabbit
from gymnasium.spaces import Box, Discrete

import sigbandit
from sigbandit_agents.features.convolutions import MiniRocket

FIRST_ROUNDS = 16  # They are played at random, and fix MiniRocket's biases and all scales.
FEATURES = 1008


class SquareCB:
    def __init__(
        self, observation_space: Box, action_space: Discrete, seed: int, gamma: float = 1000, learning_rate: float = 0.5
    ) -> None:
        options = f"--squarecb --gamma_scale {gamma} --gamma_exponent 0.25 --learning_rate {learning_rate}"
        self.model = vowpalwabbit.Workspace(f"--cb_explore_adf {options} --quadratic sa --bit_precision 20 --quiet")
        self.actions, self.rng = int(action_space.n), np.random.default_rng(seed)
        self.rocket = MiniRocket(*observation_space.shape, FEATURES, self.rng)
        self.first_rounds: list[tuple[np.ndarray, int, float]] = []

    def act(self, window: np.ndarray, mask: np.ndarray | None = None) -> int:
        available = np.arange(self.actions) if mask is None else np.flatnonzero(mask)
        if len(self.first_rounds) < FIRST_ROUNDS:
            return int(available[self.rng.integers(len(available))])
        shared, *actions = self.lines(window)
        chances = np.array(self.model.predict([shared, *(actions[action] for action in available)]))
        return int(self.rng.choice(available, p=chances / chances.sum()))

    def update(self, window: np.ndarray, action: int, reward: float) -> None:
        if len(self.first_rounds) < FIRST_ROUNDS:
            self.first_rounds.append((window, action, reward))
            if len(self.first_rounds) == FIRST_ROUNDS:
                self.start()
            return
        lines = self.lines(window)
        # SquareCB regresses on the costs without importance weights, so the probability is given as 1.
        lines[1 + action] = f"0:{-reward / self.reward_scale}:1 {lines[1 + action]}"
        self.model.learn(lines)

    def start(self) -> None:
        windows, _, rewards = map(np.array, zip(*self.first_rounds, strict=True))
        self.centre, self.scale = windows.mean(axis=(0, 1)), windows.std(axis=(0, 1)) + 1e-9
        self.rocket.fit((windows - self.centre) / self.scale, self.rng)
        self.mean_features = np.mean([self.rocket((window - self.centre) / self.scale) for window in windows], axis=0)
        self.reward_scale = np.abs(rewards).max() or 1.0
        for played in self.first_rounds:
            self.update(*played)

    def lines(self, window: np.ndarray) -> list[str]:
        """The round in Vowpal Wabbit's text format: the shared features, and then a line per action."""
        features = self.rocket((window - self.centre) / self.scale) - self.mean_features
        shared = " ".join([f"{i}:{value:.3f}" for i, value in enumerate(features.tolist())])
        return [f"shared |s {shared}", *(f"|a action{action}" for action in range(self.actions))]


if __name__ == "__main__":
    results = sigbandit.compare("RealizedVolatility-v0", [SquareCB, "rocketucb", "random"], trials=3)
    print("RealizedVolatility-v0, simulated data.")
    print(results.summary()[["agent", "mean_regret"]].to_string(index=False))
