"""PathUCB's model of the rewards: it scales the views, remembers the rounds, and keeps the Gaussian process fitted."""

import numpy as np

from sigbandit_agents import checks
from sigbandit_agents.features.fitted_convolutions import FittedConvolutions
from sigbandit_agents.features.view_scaling import ViewScaler
from sigbandit_agents.features.views import PathViews
from sigbandit_agents.models.action_kernels import RelativeKernel, action_kernels
from sigbandit_agents.models.evidence_gp import EvidenceGP
from sigbandit_agents.models.merging_memory import MergingMemory
from sigbandit_agents.models.path_prior import Prior
from sigbandit_agents.models.reward_scale import RewardScale
from sigbandit_agents.models.round_memory import counts_as_evidence
from sigbandit_agents.models.view_kernels import ViewKernels
from sigbandit_agents.storage import Arrays

CONVOLUTIONS = 1008
FIRST_WINDOWS = 128  # to which the convolutions' biases are fitted
CHANCE = 0.04  # the variance, due to noise and to time, beyond which the floor under the weights gives way
MAX_STANDARD_REWARD = 50.0  # until the next refit


class PathModel:
    """It is fitted again whenever the rounds have grown by a sixth, and at least every `memory` / 4."""

    def __init__(
        self,
        views: PathViews,
        n_actions: int,
        positions: np.ndarray | None,
        memory: int,
        prior: Prior,
        rng: np.random.Generator,
    ) -> None:
        self._n_actions, self._memory, self._prior, self._rng = n_actions, memory, prior, rng
        blocks, capacity = dict(views.blocks), memory + memory // 4 + 1
        self._values, self._level = blocks.pop("values"), blocks["level"]
        fixed, values = self._values.start, views.size - self._values.start
        checks.memory(
            f"PathUCB with {n_actions:,} actions, {values:,} values in a window and memory={memory:,}",
            8 * (12 * n_actions**2 + 22 * capacity**2 + 4 * capacity * (fixed + CONVOLUTIONS) + FIRST_WINDOWS * values),
            "Lower memory, or use fewer actions or smaller windows",
        )
        shape, first_windows = (values // views.channels, views.channels), min(FIRST_WINDOWS, memory)
        self._convolutions = FittedConvolutions(*shape, CONVOLUTIONS, first_windows, rng)
        blocks["convolutions"] = slice(fixed, fixed + self._convolutions.size)
        self._scaler, self.reward_scale = ViewScaler(blocks), RewardScale(n_actions)
        self.remembered = MergingMemory(capacity, blocks["convolutions"].stop)
        kernels = [term.kernel for term in prior.terms]
        self._kernels = ViewKernels(kernels, self._scaler.blocks, capacity)
        self._relative_at = [kernel.form for kernel in kernels].index("relative")
        self._is_recent = [kernel.form == "recent" for kernel in kernels]
        self._relative = RelativeKernel(positions, kernels[self._relative_at].length)
        self.process = EvidenceGP(action_kernels(n_actions, positions, prior.action_lengths), len(kernels), capacity)
        self.process.believe(*prior.belief(two_valued=False))
        self.rounds = self._next_refit = 0
        self._latest: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # what `predict` leaves for `learn`

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each action's mean reward and its deviation."""
        mean, deviation = self.process.predict(self._compared(features)[1])
        return self.reward_scale.centre + self.reward_scale.unit * mean, self.reward_scale.unit * deviation

    def learn(self, features: np.ndarray, action: int, reward: float) -> None:
        (views, covariances), scale = self._compared(features), self.reward_scale
        time, self._latest = self.rounds, None
        self.remembered.add(views, time, action, reward)
        self.rounds += 1
        convolved = self._convolutions.observe(time, features[self._values], self._rng)
        if convolved is not None:
            self.remembered.features[: len(convolved), self._values.start :] = convolved
        standard = (min(max(reward, scale.low), scale.high) - scale.centre) / scale.unit
        self.process.add(covariances[action], min(max(standard, -MAX_STANDARD_REWARD), MAX_STANDARD_REWARD))
        if time >= self._next_refit or convolved is not None:
            self._refit()
            self._next_refit = time + min(max(time // 6, 1), self._memory // 4)

    def _compared(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A window's raw views, and each action's covariances with the rounds."""
        if self._latest is None or self._latest[0] is not features:
            views = np.concatenate([features[: self._values.start], self._convolutions(features[self._values])])
            earlier, _, actions, _ = self.remembered.rounds()
            row = self._kernels.row(self._scaler(views), self.remembered.ages(self.rounds))
            covariances = self.process.covariances(row, actions)
            if self._relative.applies:
                weight = self.process.weights[0, self._relative_at]
                covariances += weight * self._relative.rows(views[self._level], earlier[:, self._level], actions)
            self._latest = features, views, covariances
        return self._latest[1:]

    def _refit(self) -> None:
        """Merge down to `memory` rows, scale by those, and let the weights follow their evidence."""
        remembered, scale = self.remembered, self.reward_scale
        if remembered.count > self._memory:
            tamed = scale.tamed(remembered.rounds()[-1], remembered.weights)
            remembered.merge_down_to(self._memory, self.process.covariance.astype(float), tamed)
        views, _, actions, rewards = remembered.rounds()
        self._scaler.fit(views)
        scale.fit(rewards, actions, remembered.weights)
        weights, noise, strength = self._prior.belief(scale.two_valued)
        # The evidence stops growing once the memory is full, so from then on the prior weakens instead.
        self.process.believe(weights, noise, strength * remembered.count / self.rounds)
        kernels, tamed = self._matrices(), scale.tamed(rewards, remembered.weights)
        rows = counts_as_evidence(actions, rewards, self._n_actions) | scale.two_valued
        evidence = kernels if rows.all() else kernels.compress(rows, axis=1).compress(rows, axis=2)
        for _ in range(self._prior.evidence_steps if np.ptp(tamed) else 0):
            self.process.follow_evidence(evidence, actions[rows], scale(tamed[rows]), remembered.weights[rows])
        if scale.two_valued:
            # Labels without noise let the evidence settle on one view, which fails when a new kind of window comes.
            chance = self.process.noise + self.process.weights[1, self._is_recent].sum()
            self.process.keep_at_least(self._prior.win_floor / (1 + (chance / CHANCE) ** 2))
        self.process.refit(kernels, actions, scale(tamed), remembered.weights)

    def _matrices(self) -> np.ndarray:
        """Each kernel between the rounds in memory."""
        views, times, actions, _ = self.remembered.rounds()
        matrices = self._kernels.matrices(self._scaler(views), times, self.remembered.weights)
        if self._relative.applies:
            matrices[self._relative_at] = self._relative.matrix(views[:, self._level], actions)
        return matrices

    def arrays(self) -> Arrays:
        parts = (
            self._convolutions,
            self._scaler,
            self.reward_scale,
            self.remembered,
            self._kernels,
            self._relative,
            self.process,
        )
        clock = {"rounds": np.array(self.rounds), "next_refit": np.array(self._next_refit)}
        return clock | {name: array for part in parts for name, array in part.arrays().items()}

    def restore(self, arrays: Arrays) -> None:
        """After `arrays()` were filled in: take the state that is not held in arrays."""
        self.rounds, self._next_refit = int(arrays["rounds"]), int(arrays["next_refit"])
        self.reward_scale.restore(arrays)
        self.remembered.restore(arrays, self._n_actions)
        self._convolutions.check()
