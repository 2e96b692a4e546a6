"""PathUCB's model of the rewards: it scales the views, remembers the rounds, and keeps the Gaussian process fitted."""

import math

import numpy as np

from sigbandit_agents import checks
from sigbandit_agents.features.base import point_count
from sigbandit_agents.features.fitted_convolutions import FittedConvolutions
from sigbandit_agents.features.view_scaling import ViewScaler
from sigbandit_agents.features.views import PathViews
from sigbandit_agents.models.action_kernels import action_kernels
from sigbandit_agents.models.additive_gp import AdditiveGP
from sigbandit_agents.models.kernels import Constant, Recent
from sigbandit_agents.models.latest_rounds import LatestRounds
from sigbandit_agents.models.merging_memory import MergingMemory
from sigbandit_agents.models.pairs import Pairs, ScaledRounds
from sigbandit_agents.models.prior import Prior
from sigbandit_agents.models.refitted import RefittedModel, Window
from sigbandit_agents.models.reward_scale import RewardScale
from sigbandit_agents.models.round_memory import rounds_for_weights
from sigbandit_agents.storage import Arrays

CONVOLUTIONS = 1008
FIRST_WINDOWS = 128  # to which the convolutions' biases are fitted
NOISE_LIMIT = 0.04  # the variance, due to noise and to time, above which the minimum weights shrink
CLEAR_WINS = 0.25  # that variance as a share of the rewards', below which the windows explain the wins
FEW_ROWS = 10  # with fewer rows of memory per action, wins are merged apart from losses
PRIOR_TAIL = 0.4
MAX_STANDARD_REWARD = 50.0  # until the next refit
OWN = 1  # the row of the weights for each action's own part of the reward

_Window = Window  # its name in released pickles


class PathModel(RefittedModel):
    """Old rounds are merged, so that `memory` rows hold them all."""

    remembered: MergingMemory

    def __init__(
        self,
        views: PathViews,
        n_actions: int,
        positions: np.ndarray | None,
        memory: int,
        prior: Prior,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(growth=6, longest_pause=memory // 4)
        self._n_actions = n_actions
        self._memory = memory
        self._prior = prior
        self._rng = rng
        capacity = memory + memory // 4 + 1
        # In a remembered round, the convolutions take the place of the window's values, which come last.
        blocks = dict(views.blocks)
        self._values = blocks.pop("values")
        self._level = blocks["level"]
        fixed = self._values.start  # the number of features before the values
        values = views.size - fixed
        checks.memory(
            f"PathUCB with {n_actions:,} actions, {values:,} values in a window and memory={memory:,}",
            8 * (15 * n_actions**2 + 22 * capacity**2 + 4 * capacity * (fixed + CONVOLUTIONS) + FIRST_WINDOWS * values),
            "Lower memory, or use fewer actions or smaller windows",
        )
        self._convolutions = FittedConvolutions(*views.values_shape, CONVOLUTIONS, min(FIRST_WINDOWS, memory), rng)
        blocks["convolutions"] = slice(fixed, fixed + self._convolutions.size)
        self._scaler = ViewScaler(blocks)
        self.reward_scale = RewardScale(n_actions)
        self.remembered = MergingMemory(capacity, blocks["convolutions"].stop)
        self.aside = LatestRounds(memory // 4 + 1, blocks["convolutions"].stop)  # rounds that it may have to learn
        kernels = [term.kernel for term in prior.terms]
        self._scaled = ScaledRounds(prior.views, self._scaler.blocks, capacity, np.float32, _amounts(positions))
        self._is_recent = [isinstance(kernel, Recent) for kernel in kernels]
        self._is_constant = [isinstance(kernel, Constant) for kernel in kernels]
        arm_kernels = action_kernels(n_actions, positions, prior.action_lengths)
        self.process = AdditiveGP(kernels, arm_kernels, capacity, np.float32, PRIOR_TAIL)
        self.process.set_prior(*prior.variances_for(two_valued=False))
        self._wins = 0  # since the latest restart

    def win_rate(self) -> float:
        """The share of wins since the latest restart, if the rewards are wins and losses."""
        return self._wins / self.age

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each action's mean reward and its deviation."""
        mean, deviation = self.standard_prediction(features)
        return self.reward_scale.centre + self.reward_scale.unit * mean, self.reward_scale.unit * deviation

    def restart(self, rounds: int) -> None:
        """Forget all but the latest `rounds`. Keep at most a quarter of the memory, as older rows may be merged."""
        count = self.remembered.count
        kept = min(rounds, count, self._memory // 4)
        self.remembered.keep(np.arange(count - kept, count))
        self.forgotten = self.rounds - kept
        self._wins = int(self.reward_scale.is_win(self.remembered.rounds().rewards).sum())
        self._refit()

    def set_aside(self, rounds: int) -> None:
        """Unlearn the latest `rounds`, but at most a quarter of the memory, as older rows may be merged."""
        remembered = self.remembered
        rounds = min(rounds, remembered.count - 1, self._memory // 4)  # a fit needs one row
        first = remembered.count - rounds
        self.aside.count = 0
        latest = [array[first:] for array in remembered.rounds()]
        for row in zip(*latest, strict=True):
            self.aside.add(*row)
        remembered.keep(np.arange(first))
        self.forgotten += self.aside.count
        self._wins -= int(self.reward_scale.is_win(self.aside.rounds().rewards).sum())
        self._refit()

    def add_aside(self, features: np.ndarray, action: int, reward: float) -> None:
        """Keep a round without learning from it."""
        self.aside.push(self._window(features).views, self.rounds, action, reward)
        self._latest = None
        self.rounds += 1
        self.forgotten += 1
        if self._observe_window(features):
            self._refit()

    def restart_from_aside(self) -> None:
        """Forget all but the rounds that were set aside."""
        self.remembered.keep(np.arange(0))
        for row in zip(*self.aside.rounds(), strict=True):
            self.remembered.add(*row)
        self.restart(self.aside.count)

    def _views(self, features: np.ndarray) -> np.ndarray:
        return np.concatenate([features[: self._values.start], self._convolutions(features[self._values])])

    def _standardised(self, reward: float) -> float:
        scale = self.reward_scale
        clipped = min(max(reward, scale.low), scale.high)
        standard = (clipped - scale.centre) / scale.unit
        return min(max(standard, -MAX_STANDARD_REWARD), MAX_STANDARD_REWARD)

    def _observe(self, features: np.ndarray, reward: float) -> bool:
        if self.reward_scale.is_win(reward):
            self._wins += 1
        return self._observe_window(features)

    def _observe_window(self, features: np.ndarray) -> bool:
        """Show the window to the convolutions, and return whether they were fitted again.

        They are fitted only before any rounds are merged, so each row still has one window.
        """
        convolved = self._convolutions.observe(self.rounds - 1, features[self._values], self._rng)
        if convolved is None:
            return False
        for views, times, _, _ in (self.remembered.rounds(), self.aside.rounds()):
            views[:, self._values.start :] = convolved[times.astype(int)]
        return True

    def _fit(self) -> None:
        remembered = self.remembered
        scale = self.reward_scale
        guards_wins = self._must_guard_wins()
        if remembered.count > self._memory:
            self._merge_rows(guards_wins)
        views, _, actions, rewards = remembered.rounds()
        self._scaler.fit(views)
        scale.fit(rewards, actions, remembered.weights)
        are_costs = len(np.unique(rewards[remembered.weights == 1])) <= self._prior.cost_values
        weights, noise, strength = self._prior.variances_for(scale.two_valued, are_costs)
        # A full memory adds no rows to the likelihood, so from then on the prior gets weaker instead.
        self.process.set_prior(weights, noise, strength * remembered.count / self.age)
        kernels = self._matrices(remembered.count)
        clipped = scale.clipped(rewards, remembered.weights)
        if scale.two_valued:
            rows = np.ones(len(actions), bool)
        else:
            rows = rounds_for_weights(actions, rewards, self._n_actions)
        steps = self._prior.evidence_steps if np.ptp(clipped) else 0
        standard = scale(clipped)
        self.process.fit_weights(
            kernels, actions, standard, remembered.weights, rows, steps, fits_shared=not guards_wins
        )
        if scale.two_valued:
            # With noise-free labels, one view can get all the weight, which fails when a new kind of window comes.
            self.process.keep_at_least(self._prior.win_floor / (1 + (self._unexplained() / NOISE_LIMIT) ** 2))
        elif not rows.all():
            # An action always pays the same. The fit used only two of its rounds, too few to learn its constant.
            own = self.process.weights[OWN]
            np.maximum(own, self._prior.constant_floor * weights[OWN], out=own, where=self._is_constant)
        self.process.refit(kernels, actions, standard, remembered.weights)

    def _merge_rows(self, guards_wins: bool) -> None:
        _, _, actions, rewards = self.remembered.rounds()
        clipped = self.reward_scale.clipped(rewards, self.remembered.weights)
        groups = 2 * actions  # each action has a second group, for its guarded wins
        if guards_wins:
            groups += self.reward_scale.is_win(clipped)
        self.remembered.merge_down_to(self._memory, self.process.covariance.astype(float), clipped, groups)

    def _unexplained(self) -> float:
        """The variance that is due to noise and to time."""
        return self.process.noise + self.process.weights[OWN, self._is_recent].sum()

    def _must_guard_wins(self) -> bool:
        """Whether to merge wins apart from losses, and to hold the weights that all actions share.

        With many classes, an action's few rows would lose its wins among its losses. Merged losses lie near the mean
        window for every action, and the shared weights would grow to explain that, and with them every deviation,
        until the bonuses hide the estimates.

        Noisy wins are not guarded: kept apart, they would suggest that the window explains them.
        """
        scale = self.reward_scale
        is_crowded = self.age > self._memory and self._memory < FEW_ROWS * self._n_actions
        if not (self._prior.guards_wins and scale.two_valued and is_crowded):
            return False
        variance = self.win_rate() * (1 - self.win_rate()) * (scale.span / scale.unit) ** 2
        return bool(self._unexplained() < CLEAR_WINS * variance)

    def _following(self, count: int, views: np.ndarray, time: float) -> Pairs:
        level = views[self._level].sum()
        return self._scaled.following(self.remembered.actions[:count], self._scaler(views), time, level)

    def _matrices(self, count: int) -> np.ndarray:
        """Each kernel between the first `count` rounds in memory."""
        views, times, actions, _ = (array[:count] for array in self.remembered.rounds())
        levels = views[:, self._level].sum(axis=1)
        pairs = self._scaled.replace(self._scaler(views), times, actions, self.remembered.counts[:count], levels)
        return self.process.matrices(pairs)

    def arrays(self) -> Arrays:
        arrays = {
            "rounds": np.array(self.rounds),
            "next_refit": np.array(self._next_refit),
            "forgotten": np.array(self.forgotten),
            "wins": np.array(self._wins),
            "kernel_fitted": self._scaled.fitted,
            "model_covariance": self.process.covariance,
        }
        arrays |= {f"aside_{name}": array for name, array in self.aside.arrays().items()}
        arrays |= self.process.arrays("model_")
        for part in (self._convolutions, self._scaler, self.reward_scale, self.remembered):
            arrays |= part.arrays()
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """After `arrays()` were filled in: take the state that is not held in arrays, and scale the rounds again."""
        self.rounds = int(arrays["rounds"])
        self._next_refit = int(arrays["next_refit"])
        self.forgotten = int(arrays["forgotten"])
        self._wins = int(arrays["wins"])
        self.reward_scale.restore(arrays)
        self.remembered.restore(arrays, self._n_actions)
        self.aside.restore({"remembered_count": arrays["aside_remembered_count"]}, self._n_actions)
        self._convolutions.check()
        views, times, _, _ = self.remembered.rounds()
        fitted = int(self._scaled.fitted)
        if not 0 <= fitted <= len(views) <= self.age <= self.rounds:
            raise ValueError("its rounds are out of range")
        if fitted:
            self._matrices(fitted)
        for count in range(fitted, len(views)):
            self.process.covariances(self._following(count, views[count], times[count]))


def check_window(shape: tuple[int, ...], memory: int) -> None:
    """Refuse a window that is too large to fit the convolutions to.

    Fitting takes four copies of the first windows, and each convolution's output at each point.
    """
    values = math.prod(shape)
    size = 8 * 4 * min(FIRST_WINDOWS, memory) * values + 4 * CONVOLUTIONS * point_count(shape)
    checks.memory(f"PathUCB with {values:,} values in a window", size, "Use smaller windows, or average their points")


def _amounts(positions: np.ndarray | None) -> np.ndarray | None:
    """The actions' positions, if they are positive amounts."""
    if positions is not None and positions.shape[1] == 1 and 0 < positions.min() < positions.max():
        return positions[:, 0]
    return None
