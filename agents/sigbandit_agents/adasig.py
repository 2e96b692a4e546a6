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
    Term("one", Form.LINEAR, 1, 2.5, 0.005, 0.6),
    Term("raw level", Form.LINEAR, 1, 1.0, 2.5, 0.1),
    Term("far level", Form.LINEAR, 1, 0.5, 1.5, 0.0),
    Term("level", Form.LINEAR, 1, 0.01, 0.015, 0.2),
    Term("level", Form.SMOOTH, 0.6, 0.35, 0.01, 0.3),
    Term("level", Form.SMOOTH, 1.8, 0.35, 0.01, 0.3),
    Term("depth 1", Form.LINEAR, 1, 0.06, 0.1, 0.01),
    Term("depth 2", Form.LINEAR, 1, 0.04, 0.07, 0.007),
    Term("depth 3", Form.LINEAR, 1, 0.03, 0.05, 0.005),
    Term("variation", Form.LINEAR, 1, 0.04, 0.1, 0.02),
    Term("variation", Form.SMOOTH, 1, 0.013, 0.03, 0.007),
    Term("time", Form.ROUGH, 4, 0.025, 0.02, 0.03),
    Term("time", Form.ROUGH, 32, 0.025, 0.02, 0.03),
)
PRIOR_NOISE = 0.075
PRIOR_STRENGTH = 0.35
ACTION_LENGTH = 0.65
FAIR_SHARE = 0.4  # of equal play; an action played less gets a bonus
REFIT_EVERY = 32  # rounds; early on, whenever the rounds have grown by an eighth
MAX_STANDARD_REWARD = 1e6


class AdaSigUCB(Agent):
    """Ours: UCB on an additive Gaussian process whose weights follow the evidence. It needs no tuning.

    Arguments:
        exploration: scales the optimism: about that many standard deviations are added to the posterior mean.
        memory: rounds that the model keeps. A round's time grows as its square, and not with the run.
    """

    terms: ClassVar[tuple[Term, ...]] = TERMS
    evidence_steps: ClassVar[int] = 3
    neglect_bonus: ClassVar[float] = 0.3

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.7,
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
        n = int(self.model.count)
        plays = np.bincount(self.model.actions[:n], minlength=self.n_actions)
        if n < 2:  # rewards have no scale yet: try an action that has not been tried
            return 0.0 - plays
        mean, deviation = self.model.predict(self._standardiser(features, self._clock[0]))
        # The deviation trusts weights that the favourite action's rounds decided. This term does not.
        plays = np.maximum(plays, 1)
        neglect = np.sqrt(np.log(np.maximum(FAIR_SHARE * n / self.n_actions / plays, 1)) / plays)
        centre, scale = self._reward_moments
        return centre + (scale or max(abs(centre), 1)) * (
            mean + self.exploration * (deviation + self.neglect_bonus * neglect)
        )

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
        points, actions, rewards = self._standardiser(features, times), actions[kept], (rewards - centre) / (scale or 1)
        telling = self._telling(actions, rewards)
        steps = self.evidence_steps if scale else 0
        self.model.refit(points[telling], actions[telling], rewards[telling], steps)
        if not telling.all():
            self.model.refit(points, actions, rewards, steps=0)

    def _telling(self, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """The rounds that count as evidence. An action that always pays the same counts only twice.

        Its rounds would otherwise prove that no feature matters, for the other actions as well.
        """
        varies = np.zeros(self.n_actions, dtype=bool)
        some_reward = np.zeros(self.n_actions)
        some_reward[actions] = rewards
        varies[actions[rewards != some_reward[actions]]] = True
        return varies[actions] | (_later_plays(actions) < 2)

    def _arrays(self) -> dict[str, np.ndarray]:
        own = {"rounds": self._rounds, "clock": self._clock, "reward_moments": self._reward_moments}
        return {**own, **self._standardiser.arrays(), **self.model.arrays()}

    def _load_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        super()._load_arrays(arrays)
        # Compiled code indexes by the count and the actions, unchecked.
        count, actions, (time, due) = int(self.model.count), self.model.actions, self._clock.tolist()
        if count < 0 or count + max(due - time, 0) >= len(actions) or not np.isin(actions, range(self.n_actions)).all():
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
    dropped = np.argsort(-_later_plays(older), kind="stable")[: max(len(actions) - memory, 0)]
    return np.delete(np.arange(len(actions)), dropped)


def _later_plays(actions: np.ndarray) -> np.ndarray:
    """For each round, how many later rounds have the same action."""
    return np.triu(actions[:, None] == actions, 1).sum(axis=1)
