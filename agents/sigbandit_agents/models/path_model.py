"""PathUCB's model of the rewards: it scales the views, remembers the rounds, and keeps the Gaussian process fitted."""

from dataclasses import dataclass

import numpy as np

from sigbandit_agents import checks
from sigbandit_agents.features.fitted_convolutions import FittedConvolutions
from sigbandit_agents.features.view_scaling import ViewScaler
from sigbandit_agents.features.views import PathViews
from sigbandit_agents.models.action_kernels import action_kernels
from sigbandit_agents.models.additive_gp import AdditiveGP
from sigbandit_agents.models.kernels import Constant, Recent
from sigbandit_agents.models.merging_memory import MergingMemory
from sigbandit_agents.models.pairs import Pairs, ScaledRounds
from sigbandit_agents.models.prior import Prior
from sigbandit_agents.models.reward_scale import RewardScale
from sigbandit_agents.models.round_memory import rounds_for_weights
from sigbandit_agents.storage import Arrays

CONVOLUTIONS = 1008
FIRST_WINDOWS = 128  # to which the convolutions' biases are fitted
NOISE_LIMIT = 0.04  # the variance, due to noise and to time, above which the minimum weights shrink
PRIOR_TAIL = 0.4
MAX_STANDARD_REWARD = 50.0  # until the next refit


@dataclass
class _Window:
    """A window's raw views, each action's covariances with the rounds, and the standardised prediction."""

    features: np.ndarray
    views: np.ndarray
    covariances: np.ndarray
    prediction: tuple[np.ndarray, np.ndarray] | None = None


class PathModel:
    """The model is fitted again whenever the rounds have grown by a sixth, and at least every `memory` / 4."""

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
            8 * (15 * n_actions**2 + 22 * capacity**2 + 4 * capacity * (fixed + CONVOLUTIONS) + FIRST_WINDOWS * values),
            "Lower memory, or use fewer actions or smaller windows",
        )
        shape, first_windows = (values // views.channels, views.channels), min(FIRST_WINDOWS, memory)
        self._convolutions = FittedConvolutions(*shape, CONVOLUTIONS, first_windows, rng)
        blocks["convolutions"] = slice(fixed, fixed + self._convolutions.size)
        self._scaler, self.reward_scale = ViewScaler(blocks), RewardScale(n_actions)
        self.remembered = MergingMemory(capacity, blocks["convolutions"].stop)
        kernels = [term.kernel for term in prior.terms]
        self._scaled = ScaledRounds(
            [k.view for k in kernels], self._scaler.blocks, capacity, np.float32, _amounts(positions)
        )
        self._is_recent = [isinstance(kernel, Recent) for kernel in kernels]
        self._is_constant = [isinstance(kernel, Constant) for kernel in kernels]
        arm_kernels = action_kernels(n_actions, positions, prior.action_lengths)
        self.process = AdditiveGP(kernels, arm_kernels, capacity, np.float32, PRIOR_TAIL)
        self.process.set_prior(*prior.variances_for(two_valued=False))
        self.rounds = self._next_refit = 0
        self._latest: _Window | None = None  # `learn` reuses the work of `predict`

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each action's mean reward and its deviation."""
        window = self._window(features)
        mean, deviation = window.prediction = window.prediction or self.process.predict(window.covariances)
        return self.reward_scale.centre + self.reward_scale.unit * mean, self.reward_scale.unit * deviation

    def learn(self, features: np.ndarray, action: int, reward: float) -> None:
        window, scale = self._window(features), self.reward_scale
        time, self._latest = self.rounds, None
        self.remembered.add(window.views, time, action, reward)
        self.rounds += 1
        convolved = self._convolutions.observe(time, features[self._values], self._rng)
        if convolved is not None:
            self.remembered.features[: len(convolved), self._values.start :] = convolved
        standard = (min(max(reward, scale.low), scale.high) - scale.centre) / scale.unit
        self.process.add(window.covariances[action], min(max(standard, -MAX_STANDARD_REWARD), MAX_STANDARD_REWARD))
        if time >= self._next_refit or convolved is not None:
            self._refit()
            self._next_refit = time + min(max(time // 6, 1), self._memory // 4)

    def _window(self, features: np.ndarray) -> _Window:
        if self._latest is None or self._latest.features is not features:
            views = np.concatenate([features[: self._values.start], self._convolutions(features[self._values])])
            pairs = self._following(self.remembered.count, views, self.rounds)
            self._latest = _Window(features, views, self.process.covariances(pairs))
        return self._latest

    def _refit(self) -> None:
        """Merge down to `memory` rows, and fit the scales and the kernel weights to them."""
        remembered, scale = self.remembered, self.reward_scale
        if remembered.count > self._memory:
            clipped = scale.clipped(remembered.rounds()[-1], remembered.weights)
            remembered.merge_down_to(self._memory, self.process.covariance.astype(float), clipped)
        views, _, actions, rewards = remembered.rounds()
        self._scaler.fit(views)
        scale.fit(rewards, actions, remembered.weights)
        weights, noise, strength = self._prior.variances_for(scale.two_valued)
        # A full memory adds no rows to the likelihood, so from then on the prior gets weaker instead.
        self.process.set_prior(weights, noise, strength * remembered.count / self.rounds)
        kernels, clipped = self._matrices(remembered.count), scale.clipped(rewards, remembered.weights)
        rows = rounds_for_weights(actions, rewards, self._n_actions) | scale.two_valued
        steps = self._prior.evidence_steps if np.ptp(clipped) else 0
        self.process.fit_weights(kernels, actions, scale(clipped), remembered.weights, rows, steps)
        if scale.two_valued:
            # With noise-free labels, one view can get all the weight, which fails when a new kind of window comes.
            unexplained = self.process.noise + self.process.weights[1, self._is_recent].sum()
            self.process.keep_at_least(self._prior.win_floor / (1 + (unexplained / NOISE_LIMIT) ** 2))
        elif not rows.all():
            # An action always pays the same. The fit used only two of its rounds, too few to learn its constant.
            own = self.process.weights[1]
            np.maximum(own, self._prior.constant_floor * weights[1], out=own, where=self._is_constant)
        self.process.refit(kernels, actions, scale(clipped), remembered.weights)

    def _following(self, count: int, views: np.ndarray, time: float) -> Pairs:
        """The pairs of a round that follows the first `count` in memory."""
        return self._scaled.following(
            self.remembered.actions[:count], self._scaler(views), time, views[self._level].sum()
        )

    def _matrices(self, count: int) -> np.ndarray:
        """Each kernel between the first `count` rounds in memory."""
        views, times, actions, _ = (array[:count] for array in self.remembered.rounds())
        levels = views[:, self._level].sum(axis=1)
        pairs = self._scaled.replace(self._scaler(views), times, actions, self.remembered.counts[:count], levels)
        return self.process.matrices(pairs)

    def arrays(self) -> Arrays:
        parts = self._convolutions, self._scaler, self.reward_scale, self.remembered
        own = {"rounds": np.array(self.rounds), "next_refit": np.array(self._next_refit)}
        own |= {"kernel_fitted": self._scaled.fitted, "model_covariance": self.process.covariance}
        return own | self.process.arrays("model_") | {name: a for part in parts for name, a in part.arrays().items()}

    def restore(self, arrays: Arrays) -> None:
        """After `arrays()` were filled in: take the state that is not held in arrays, and scale the rounds again."""
        self.rounds, self._next_refit = int(arrays["rounds"]), int(arrays["next_refit"])
        self.reward_scale.restore(arrays)
        self.remembered.restore(arrays, self._n_actions)
        self._convolutions.check()
        (views, times, _, _), fitted = self.remembered.rounds(), int(self._scaled.fitted)
        if not 0 <= fitted <= len(views):
            raise ValueError("its rounds are out of range")
        if fitted:
            self._matrices(fitted)
        for count in range(fitted, len(views)):
            self.process.covariances(self._following(count, views[count], times[count]))


def _amounts(positions: np.ndarray | None) -> np.ndarray | None:
    """The actions' positions, if they are positive amounts."""
    are_amounts = positions is not None and positions.shape[1] == 1 and 0 < positions.min() < positions.max()
    return positions[:, 0] if positions is not None and are_amounts else None
