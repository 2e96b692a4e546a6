"""AdaSigUCB: the recommended agent. docs/adasigucb.md gives the model, the ablation and the limits."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks
from sigbandit_agents.additive_gp import AdditiveGP, ContextKernel, Form
from sigbandit_agents.base import Agent
from sigbandit_agents.multiscale import MultiscaleFeatures, Standardiser


class Term(NamedTuple):
    """A kernel on one block of features, and its prior weight in each of the three parts of a reward."""

    block: str
    form: Form
    length: float
    shared: float  # the part that all actions have in common
    own: float  # each action's own part
    nearby: float  # the part that varies smoothly with action_features


TERMS = (
    Term("one", Form.LINEAR, 1, 2, 0.05, 0.3),
    Term("raw level", Form.LINEAR, 1, 0.7, 0.5, 0.1),
    Term("level", Form.LINEAR, 1, 0.1, 0.05, 0.1),
    Term("level", Form.SMOOTH, 0.7, 0.1, 0.015, 0.15),
    Term("level", Form.SMOOTH, 2, 0.2, 0.03, 0.3),
    Term("depth 1", Form.LINEAR, 1, 0.03, 0.05, 0.02),
    Term("depth 2", Form.LINEAR, 1, 0.015, 0.025, 0.01),
    Term("depth 3", Form.LINEAR, 1, 0.007, 0.012, 0.005),
    Term("variation", Form.LINEAR, 1, 0.03, 0.05, 0.02),
    Term("variation", Form.SMOOTH, 1, 0.015, 0.025, 0.01),
    Term("time", Form.ROUGH, 4, 0.03, 0.02, 0.05),
    Term("time", Form.ROUGH, 32, 0.03, 0.02, 0.05),
)
PRIOR_NOISE = 0.03
PRIOR_STRENGTH = 0.5
ACTION_LENGTH = 1.0
REFIT_EVERY = 32  # rounds; early on, whenever the rounds have grown by an eighth
MAX_STANDARD_REWARD = 1e6


class AdaSigUCB(Agent):
    """Ours: UCB on an additive Gaussian process whose weights follow the evidence. It needs no tuning.

    Arguments:
        exploration: standard deviations added to the posterior mean.
        memory: rounds that the model keeps. A round's time grows as its square, and not with the run.
    """

    terms: ClassVar[tuple[Term, ...]] = TERMS
    evidence_steps: ClassVar[int] = 2

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 1.0,
        memory: int = 160,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.memory = checks.whole_number("memory", memory, minimum=8)
        self.features = features = MultiscaleFeatures(self.observation_shape)
        capacity = self.memory + REFIT_EVERY + 1
        checks.memory(
            f"AdaSigUCB with {self.n_actions:,} actions, {features.size:,} features and memory={memory:,}",
            8 * (8 * self.n_actions**2 + (len(self.terms) + 2) * capacity**2 + 6 * capacity * features.size),
            "Lower memory, or use fewer actions or channels",
        )
        self._standardiser = Standardiser(features)
        blocks = self._standardiser.blocks
        contexts = [ContextKernel(t.form, blocks[t.block].start, blocks[t.block].stop, t.length) for t in self.terms]
        arm_kernels = _arm_kernels(self.n_actions, self.action_features)
        prior = np.array([(term.shared, term.own, term.nearby) for term in self.terms]).T[: len(arm_kernels)]
        self.model = AdditiveGP(contexts, arm_kernels, prior, PRIOR_NOISE, PRIOR_STRENGTH, capacity)
        self._rounds = np.zeros((capacity, features.size + 2))  # raw features, time, reward
        self._clock = np.zeros(2, dtype=np.int64)  # rounds learnt, and the one at which to refit
        self._reward_moments = np.zeros(2)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        if self.model.count < 2:  # rewards have no scale yet: try an action that has not been tried
            return -np.bincount(self.model.actions[: self.model.count], minlength=self.n_actions).astype(float)
        mean, deviation = self.model.predict(self._standardiser(features, self._clock[0]))
        centre, scale = self._reward_moments
        return centre + (scale or max(abs(centre), 1)) * (mean + self.exploration * deviation)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        n, (time, due), (centre, scale) = (
            int(self.model.count),
            self._clock.tolist(),
            self._reward_moments.tolist(),
        )
        self._rounds[n, :-2], self._rounds[n, -2:] = features, (time, reward)
        self._clock[0] += 1
        if time < due and abs(reward - centre) <= MAX_STANDARD_REWARD * scale:
            self.model.add(self._standardiser(features, time), action, (reward - centre) / (scale or 1))
        else:
            self._refit(np.append(self.model.actions[:n], action))
            self._clock[1] = time + min(max(time // 8, 1), REFIT_EVERY)

    def _refit(self, actions: np.ndarray) -> None:
        """Forget down to `memory` rounds, standardise by those, and let the weights follow their evidence."""
        kept = _kept(actions, self.memory)
        rounds = self._rounds[: len(kept)] = self._rounds[kept]
        features, times, rewards = rounds[:, :-2], rounds[:, -2], rounds[:, -1]
        centre, scale = (rewards.mean(), rewards.std()) if np.ptp(rewards) else (rewards[0], 0.0)
        self._reward_moments[:] = centre, scale
        self._standardiser.fit(features)
        points = self._standardiser(features, times)
        self.model.refit(
            points, actions[kept], (rewards - centre) / (scale or 1), self.evidence_steps * (len(kept) > 1)
        )

    def _arrays(self) -> dict[str, np.ndarray]:
        own = {"rounds": self._rounds, "clock": self._clock, "reward_moments": self._reward_moments}
        return {**own, **self._standardiser.arrays(), **self.model.arrays()}

    def _load_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        super()._load_arrays(arrays)
        actions, (time, due) = self.model.actions, self._clock  # compiled code indexes by these, unchecked
        if not 0 <= self.model.count < len(actions) - max(due - time, 0) or not (
            0 <= actions.min() <= actions.max() < self.n_actions
        ):
            raise ValueError("its rounds are out of range")


def _arm_kernels(n_actions: int, positions: np.ndarray | None) -> np.ndarray:
    """Shared, own and, given positions, nearby. The last two are centred: they say how actions differ."""
    kernels = [np.eye(n_actions)]
    if positions is not None and np.ptp(positions, axis=0).any():
        varying = positions[:, np.ptp(positions, axis=0) > 0]
        scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0) / varying.shape[1] ** 0.5
        squares = np.square(scaled).sum(axis=1)
        kernels.append(np.exp(-(squares[:, None] + squares - 2 * scaled @ scaled.T) / (2 * ACTION_LENGTH**2)))
    centred = [k - k.mean(axis=0) - k.mean(axis=1, keepdims=True) + k.mean() for k in kernels]
    return np.array([np.ones((n_actions, n_actions)), *(k / (k.diagonal().mean() or 1) for k in centred)])


def _kept(actions: np.ndarray, memory: int) -> np.ndarray:
    """The rounds to keep: the latest quarter of `memory`, and the latest of each action in equal shares.

    So an action that is seldom played is not forgotten.
    """
    older = actions[: -(memory // 4)]
    later_plays = np.triu(older[:, None] == older, 1).sum(axis=1)
    dropped = np.argsort(-later_plays, kind="stable")[: max(len(actions) - memory, 0)]
    return np.delete(np.arange(len(actions)), dropped)
