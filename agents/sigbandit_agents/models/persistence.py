"""A Markov chain on the winning action, for labels that change rarely."""

import numpy as np

from sigbandit_agents.storage import Arrays

# Each pair has a value for the chain's logarithm, and one for the window's estimate.
# The chain has no weight until it has predicted well.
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
        self.weights = np.array(PRIOR_WEIGHTS)
        self._precision = np.diag(np.power(PRIOR_DEVIATIONS, -2))
        self._lead = np.zeros(())  # wins minus losses

    def bonus(self) -> np.ndarray:
        """What to add to the estimates. It is 0 while most rounds are lost: a loss says little of the winner."""
        chain_weight, window_weight = self.weights
        relative_weight = chain_weight / window_weight if self._lead >= 0 else 0.0
        logs = self._log_chain()
        return relative_weight * (logs - logs.max())

    def learn(self, estimates: np.ndarray, action: int, won: bool) -> None:
        inputs = np.array([self._log_chain(), estimates])
        logits = self.weights @ inputs
        chances = np.exp(logits - logits.max()) + 1e-12
        chances /= chances.sum()
        self._lead += 1 if won else -1
        is_taken = np.arange(len(chances)) == action
        may_be_winner = is_taken if won else ~is_taken
        belief = np.where(may_be_winner, chances, 0)
        belief /= belief.sum()
        # An online Newton step of the logistic regression, with the Fisher information of one win or loss.
        contrast = inputs[:, action] - inputs @ chances
        self._precision += np.outer(contrast, contrast) * chances[action] / max(1 - chances[action], 1e-6)
        step = np.linalg.solve(self._precision, inputs @ (belief - chances))
        self.weights[:] = np.maximum(self.weights + step, MIN_WEIGHTS)
        self.transitions += np.outer(self.belief, belief)
        self.belief[:] = belief

    def _log_chain(self) -> np.ndarray:
        """The log of each action's chance to win next. Each row of counts is shrunk towards the actions' win rates."""
        wins = self.transitions.sum(axis=0) + 1
        counts = self.transitions + PRIOR_TRANSITIONS * len(wins) * wins / wins.sum()
        return np.log(self.belief / counts.sum(axis=1) @ counts)

    def arrays(self) -> Arrays:
        return {
            "persistence_belief": self.belief,
            "persistence_transitions": self.transitions,
            "persistence_weights": self.weights,
            "persistence_precision": self._precision,
            "persistence_lead": self._lead,
        }
