"""AdaSigUCB: a light agent for graded rewards. docs/adasigucb.md gives the model and the limits."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.multiscale import MultiscaleFeatures, Standardiser
from sigbandit_agents.models.action_kernels import action_kernels
from sigbandit_agents.models.additive_gp import AdditiveGP, ContextKernel, Form
from sigbandit_agents.models.round_memory import RoundMemory, counts_as_evidence
from sigbandit_agents.storage import Arrays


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
FAIR_SHARE = 0.4  # of equal play; an action played less gets a bonus
REFIT_EVERY = 32  # rounds; early on, whenever the rounds have grown by an eighth
MAX_STANDARD_REWARD = 1e6
WILD = 100.0  # times as far from the median as nine rounds in ten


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
        arm_kernels = action_kernels(self.n_actions, self.action_features)
        prior = np.array([(term.shared, term.own, term.nearby) for term in self.terms]).T[: len(arm_kernels)]
        self.model = AdditiveGP(contexts, arm_kernels, prior, PRIOR_NOISE, PRIOR_STRENGTH, capacity)
        self._remembered = RoundMemory(capacity, features.size)
        self._rounds_learnt = self._next_refit = 0
        self._reward_centre = self._reward_scale = 0.0

    def _scores(self, features: np.ndarray) -> np.ndarray:
        n = self._remembered.count
        plays = np.bincount(self._remembered.actions[:n], minlength=self.n_actions)
        if n < 2:  # rewards have no scale yet: try an action that has not been tried
            return 0.0 - plays
        mean, deviation = self.model.predict(self._standardiser(features, self._rounds_learnt))
        # The deviation trusts weights that the favourite action's rounds decided. This term does not.
        plays = np.maximum(plays, 1)
        neglect = np.sqrt(np.log(np.maximum(FAIR_SHARE * n / self.n_actions / plays, 1)) / plays)
        optimism = self.exploration * (deviation + self.neglect_bonus * neglect)
        return self._reward_centre + self._reward_unit() * (mean + optimism)

    def _estimates(self, features: np.ndarray) -> Estimates:
        mean, deviation = self.model.predict(self._standardiser(features, self._rounds_learnt))
        return self._reward_centre + self._reward_unit() * mean, self._reward_unit() * deviation

    def _reward_unit(self) -> float:
        return self._reward_scale or max(abs(self._reward_centre), 1)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        time, excess = self._rounds_learnt, reward - self._reward_centre
        self._remembered.add(features, time, action, reward)
        self._rounds_learnt += 1
        if time < self._next_refit and abs(excess) <= MAX_STANDARD_REWARD * self._reward_scale:
            self.model.add(self._standardiser(features, time), action, excess / (self._reward_scale or 1))
        else:
            self._refit()
            self._next_refit = time + min(max(time // 8, 1), REFIT_EVERY)

    def _refit(self) -> None:
        """Forget down to `memory` rounds, standardise by those, and let the weights follow their evidence."""
        self._forget_outliers()
        self._remembered.forget_down_to(self.memory)
        features, times, actions, rewards = self._remembered.rounds()
        centre, scale = (rewards.mean(), rewards.std()) if np.ptp(rewards) else (rewards[0], 0.0)
        self._reward_centre, self._reward_scale = float(centre), float(scale)
        self._standardiser.fit(features)
        points, rewards = self._standardiser(features, times), (rewards - centre) / (scale or 1)
        evidence = self._counts_as_evidence(actions, rewards)
        self.model.refit(points[evidence], actions[evidence], rewards[evidence], self.evidence_steps if scale else 0)
        if not evidence.all():
            self.model.refit(points, actions, rewards, steps=0)

    def _forget_outliers(self) -> None:
        """A wild round would set the scales for as long as it stays, so it stays only among the latest quarter."""
        features, _, actions, rewards = self._remembered.rounds()
        if len(actions) < self.memory:
            return
        level, variation = (features[:, self._standardiser.blocks[name]] for name in ("level", "variation"))
        wild = _wild(np.column_stack([level, np.sqrt(variation)])).any(axis=1)
        wild_reward = _wild(rewards)
        wild |= wild_reward & np.isin(actions, actions[~wild_reward])  # not if that is all that its action pays
        wild[-(self.memory // 4) :] = False
        if wild.any():
            self._remembered.keep(np.flatnonzero(~wild))

    def _counts_as_evidence(self, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        return counts_as_evidence(actions, rewards, self.n_actions)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        """The weight of each kernel in each part of the reward."""
        names = [
            f"{term.block}, {term.form.name.lower()}{'' if term.form is Form.LINEAR else f', length {term.length:g}'}"
            for term in self.terms
        ]
        return Explanation(names, self.model.weights.T, ["shared", "own", "nearby"][: len(self.model.weights)])

    def _arrays(self) -> Arrays:
        remembered = self._remembered
        packed = {
            "rounds": np.column_stack([remembered.features, remembered.times, remembered.rewards]),
            "clock": np.array([self._rounds_learnt, self._next_refit]),
            "reward_moments": np.array([self._reward_centre, self._reward_scale]),
        }
        return {**packed, **self._standardiser.arrays(), **self.model.arrays()}

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(arrays)
        self._unpack(arrays["rounds"], arrays["clock"], arrays["reward_moments"])
        # Compiled code indexes by the count and the actions, unchecked.
        count, actions = self._remembered.count, self._remembered.actions
        until_refit = max(self._next_refit - self._rounds_learnt, 0)
        if count < 0 or count + until_refit >= len(actions) or not np.isin(actions, range(self.n_actions)).all():
            raise ValueError("its rounds are out of range")

    def _unpack(self, rounds: np.ndarray, clock: np.ndarray, reward_moments: np.ndarray) -> None:
        self._remembered = remembered = RoundMemory(len(rounds), self.features.size)
        remembered.features[:], (remembered.times[:], remembered.rewards[:]) = rounds[:, :-2], rounds[:, -2:].T
        remembered.count, remembered.actions[:] = int(self.model.count), self.model.actions
        self._rounds_learnt, self._next_refit = clock.tolist()
        self._reward_centre, self._reward_scale = reward_moments.tolist()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles hold the packed arrays of a saved file."""
        packed = [state.pop(name) for name in ("_rounds", "_clock", "_reward_moments") if name in state]
        vars(self).update(state)
        if packed:
            self._unpack(*packed)


def _wild(values: np.ndarray) -> np.ndarray:
    distances = np.abs(values - np.sort(values, axis=0)[len(values) // 2])
    usual = np.sort(distances, axis=0)[len(values) * 9 // 10]
    return (distances > WILD * usual) & (usual > 0)
