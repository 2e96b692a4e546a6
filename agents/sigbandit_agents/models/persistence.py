"""A Markov chain on the winning action, for labels that change rarely. docs/pathucb.md has the model."""

import numpy as np

from sigbandit_agents.storage import Arrays

# Of the chain's logarithm, and of the window's estimate. The chain has no weight until it has predicted well.
PRIOR_WEIGHTS, PRIOR_DEVIATIONS = (0.0, 4.0), (0.5, 2.0)
MIN_WEIGHTS = (0.0, 0.5)
PRIOR_TRANSITIONS = 0.3  # per pair of actions


class Persistence:
    """Takes one action to win in each round, with chances softmax(w₀ log chain + w₁ estimates).

    `chain` is the prediction from earlier rounds, and `estimates` are the chances of a win from the window.
    """

    def __init__(self, n_actions: int) -> None:
        self.belief = np.full(n_actions, 1 / n_actions)  # of which action won the last round
        self.transitions = np.zeros((n_actions, n_actions))  # expected counts
        self.weights, self._precision = np.array(PRIOR_WEIGHTS), np.diag(np.power(PRIOR_DEVIATIONS, -2))
        self._lead = np.zeros(())  # wins minus losses

    def bonus(self) -> np.ndarray:
        """What to add to the estimates. It is 0 while most rounds are lost: a loss says little of the winner."""
        logs = self._log_chain()
        return (self._lead >= 0) * self.weights[0] / self.weights[1] * (logs - logs.max())

    def learn(self, estimates: np.ndarray, action: int, won: bool) -> None:
        inputs = np.array([self._log_chain(), estimates])
        logits = self.weights @ inputs
        chances = np.exp(logits - logits.max()) + 1e-12
        chances /= chances.sum()
        self._lead += 1 if won else -1
        belief = np.where((np.arange(len(chances)) == action) == won, chances, 0)
        belief /= belief.sum()
        # An online Newton step of the logistic regression, with the Fisher information of one win or loss.
        contrast = inputs[:, action] - inputs @ chances
        self._precision += np.outer(contrast, contrast) * chances[action] / max(1 - chances[action], 1e-6)
        step = np.linalg.solve(self._precision, inputs @ (belief - chances))
        self.weights[:] = np.maximum(self.weights + step, MIN_WEIGHTS)
        self.transitions += np.outer(self.belief, belief)
        self.belief[:] = belief

    def _log_chain(self) -> np.ndarray:
        """Each row of counts is shrunk towards how often each action wins."""
        wins = self.transitions.sum(axis=0) + 1
        counts = self.transitions + PRIOR_TRANSITIONS * len(wins) * wins / wins.sum()
        return np.log(self.belief / counts.sum(axis=1) @ counts)

    def arrays(self) -> Arrays:
        held = {"belief": self.belief, "transitions": self.transitions, "weights": self.weights}
        held |= {"precision": self._precision, "lead": self._lead}
        return {f"persistence_{name}": array for name, array in held.items()}
