"""AdaSigUCB: a light agent for graded rewards. docs/adasigucb.md gives the model and the limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks, released_state
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.multiscale import MultiscaleFeatures, Standardiser
from sigbandit_agents.models.action_kernels import action_kernels
from sigbandit_agents.models.additive_gp import AdditiveGP
from sigbandit_agents.models.kernels import Linear, Recent, Smooth
from sigbandit_agents.models.pairs import ScaledRounds
from sigbandit_agents.models.prior import Term, terms_as_json, terms_from_json
from sigbandit_agents.models.round_memory import RoundMemory, rounds_for_weights
from sigbandit_agents.storage import Arrays

TERMS = (
    Term(Linear("one"), 2.5, 0.005, 0.6),
    Term(Linear("raw level"), 1.0, 2.5, 0.1),
    Term(Linear("far level"), 0.5, 1.5, 0.0),
    Term(Linear("level"), 0.01, 0.015, 0.2),
    Term(Smooth("level", 0.6), 0.35, 0.01, 0.3),
    Term(Smooth("level", 1.8), 0.35, 0.01, 0.3),
    Term(Linear("depth 1"), 0.06, 0.1, 0.01),
    Term(Linear("depth 2"), 0.04, 0.07, 0.007),
    Term(Linear("depth 3"), 0.03, 0.05, 0.005),
    Term(Linear("variation"), 0.04, 0.1, 0.02),
    Term(Smooth("variation", 1), 0.013, 0.03, 0.007),
    Term(Recent(length=4), 0.025, 0.02, 0.03),
    Term(Recent(length=32), 0.025, 0.02, 0.03),
)
PRIOR_NOISE = 0.075
PRIOR_STRENGTH = 0.35
FAIR_SHARE = 0.4  # an action is underplayed below this share of rounds / actions
REFIT_EVERY = 32  # rounds; early on, whenever the rounds have grown by an eighth
MAX_STANDARD_REWARD = 1e6
OUTLIER_DISTANCE = 100.0  # times as far from the median as nine rounds in ten


class AdaSigUCB(Agent):
    """Ours: UCB on an additive Gaussian process whose kernel weights are learnt. It needs no tuning.

    Arguments:
        exploration: about how many standard deviations are added to the posterior mean.
        memory: rounds that the model keeps. A round's time grows as its square, and not with the run.
    """

    terms: tuple[Term, ...] = TERMS
    evidence_steps = 3
    neglect_bonus = 0.3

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
        self._build_model()

    def _build_model(self) -> None:
        self.features = features = MultiscaleFeatures(self.observation_shape)
        capacity = self.memory + REFIT_EVERY + 1
        checks.memory(
            f"AdaSigUCB with {self.n_actions:,} actions, {features.size:,} features and memory={self.memory:,}",
            8 * (8 * self.n_actions**2 + (len(self.terms) + 2) * capacity**2 + 6 * capacity * features.size),
            "Lower memory, or use fewer actions or channels",
        )
        self._standardiser = Standardiser(features)
        kernels = [term.kernel for term in self.terms]
        self._scaled = ScaledRounds(
            [kernel.view for kernel in kernels], self._standardiser.blocks, capacity, np.float64
        )
        arm_kernels = action_kernels(self.n_actions, self.action_features)
        self.model = AdditiveGP(kernels, arm_kernels, capacity, np.float64, prior_tail=1)
        self.model.set_prior(np.array([(t.shared, t.own, t.nearby) for t in self.terms]).T, PRIOR_NOISE, PRIOR_STRENGTH)
        self._latest: tuple[np.ndarray, np.ndarray] | None = None  # `update` reuses the work of `act`
        self._remembered = RoundMemory(capacity, features.size)
        self._rounds_learnt = self._next_refit = 0
        self._reward_centre = self._reward_scale = 0.0

    def _scores(self, features: np.ndarray) -> np.ndarray:
        n = self._remembered.count
        plays = np.bincount(self._remembered.actions[:n], minlength=self.n_actions)
        if n < 2:  # rewards have no scale yet: try an action that has not been tried
            return 0.0 - plays
        mean, deviation = self.model.predict(self._covariances(features))
        # The deviation depends on weights that were fitted mostly to other actions' rounds. This bonus does not.
        plays = np.maximum(plays, 1)
        underplay = np.sqrt(np.log(np.maximum(FAIR_SHARE * n / self.n_actions / plays, 1)) / plays)
        optimism = self.exploration * (deviation + self.neglect_bonus * underplay)
        return self._reward_centre + self._reward_unit() * (mean + optimism)

    def _estimates(self, features: np.ndarray) -> Estimates:
        mean, deviation = self.model.predict(self._covariances(features))
        return self._reward_centre + self._reward_unit() * mean, self._reward_unit() * deviation

    def _reward_unit(self) -> float:
        return self._reward_scale or max(abs(self._reward_centre), 1)

    def _covariances(self, features: np.ndarray) -> np.ndarray:
        if self._latest is None or self._latest[0] is not features:
            point, actions = self._standardiser(features), self._remembered.rounds()[2]
            self._latest = features, self.model.covariances(self._scaled.following(actions, point, self._rounds_learnt))
        return self._latest[1]

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        time, excess = self._rounds_learnt, reward - self._reward_centre
        needs_refit = time >= self._next_refit or abs(excess) > MAX_STANDARD_REWARD * self._reward_scale
        if not needs_refit:
            self.model.add(self._covariances(features)[action], excess / (self._reward_scale or 1))
        self._remembered.add(features, time, action, reward)
        self._rounds_learnt, self._latest = time + 1, None
        if needs_refit:
            self._refit()
            self._next_refit = time + min(max(time // 8, 1), REFIT_EVERY)

    def _refit(self) -> None:
        """Forget down to `memory` rounds, and fit the scales and the kernel weights to them."""
        self._forget_outliers()
        self._remembered.forget_down_to(self.memory)
        features, times, actions, rewards = self._remembered.rounds()
        centre, scale = (rewards.mean(), rewards.std()) if np.ptp(rewards) else (rewards[0], 0.0)
        self._reward_centre, self._reward_scale = float(centre), float(scale)
        self._standardiser.fit(features)
        kernels = self.model.matrices(self._scaled.replace(self._standardiser(features), times, actions))
        rewards, counts = (rewards - centre) / (scale or 1), np.ones(len(actions))
        rows = rounds_for_weights(actions, rewards, self.n_actions)
        self.model.fit_weights(kernels, actions, rewards, counts, rows, self.evidence_steps if scale else 0)
        self.model.refit(kernels, actions, rewards, counts)

    def _forget_outliers(self) -> None:
        """An outlier would dominate the scales, so it is dropped once it is older than the latest quarter."""
        features, _, actions, rewards = self._remembered.rounds()
        if len(actions) < self.memory:
            return
        level, variation = (features[:, self._standardiser.blocks[name]] for name in ("level", "variation"))
        is_outlier = _is_outlier(np.column_stack([level, np.sqrt(variation)])).any(axis=1)
        has_outlying_reward = _is_outlier(rewards)
        # unless its action always pays so
        is_outlier |= has_outlying_reward & np.isin(actions, actions[~has_outlying_reward])
        is_outlier[-(self.memory // 4) :] = False
        if is_outlier.any():
            self._remembered.keep(np.flatnonzero(~is_outlier))

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        """The weight of each kernel in each part of the reward."""
        parts = ["shared", "own", "nearby"][: len(self.model.weights)]
        return Explanation([str(term.kernel) for term in self.terms], self.model.weights.T, parts)

    def _structure(self) -> dict[str, Any]:
        constants = {"neglect_bonus": self.neglect_bonus, "evidence_steps": self.evidence_steps}
        return {"terms": terms_as_json(self.terms), "constants": constants}

    def _take_structure(self, structure: dict[str, Any] | None) -> None:
        if structure or type(self) is AdaSigUCB:  # a released subclass may have had constants of its own
            structure = structure or released_state.ADA_SIG_UCB
            self.terms = terms_from_json(structure["terms"])
            self.neglect_bonus, self.evidence_steps = (
                structure["constants"][n] for n in ("neglect_bonus", "evidence_steps")
            )

    def _arrays(self) -> Arrays:
        remembered = self._remembered
        own = {
            "rounds": np.column_stack([remembered.features, remembered.times, remembered.rewards]),
            "actions": remembered.actions,
            "count": np.array(remembered.count),
            "clock": np.array([self._rounds_learnt, self._next_refit]),
            "reward_moments": np.array([self._reward_centre, self._reward_scale]),
        }
        return own | self._standardiser.arrays() | self.model.arrays()

    def _load_arrays(self, arrays: Arrays) -> None:
        # Format version 1 lacks the prior, which follows from the terms, and has an unused scale for the time.
        scales = {name: arrays[name][: self._standardiser.size] for name in ("centres", "inverse_scales")}
        super()._load_arrays(arrays | scales | {"prior": self.model.arrays()["prior"]})
        remembered, rounds = self._remembered, arrays["rounds"]
        remembered.features[:], (remembered.times[:], remembered.rewards[:]) = rounds[:, :-2], rounds[:, -2:].T
        remembered.restore({"remembered_count": arrays["count"]}, self.n_actions)
        self._rounds_learnt, self._next_refit = arrays["clock"].tolist()
        self._reward_centre, self._reward_scale = arrays["reward_moments"].tolist()
        if remembered.count + max(self._next_refit - self._rounds_learnt, 0) >= len(rounds):
            raise ValueError("its rounds are out of range")
        features, times, actions, _ = remembered.rounds()
        if len(actions):
            self.model.matrices(self._scaled.replace(self._standardiser(features), times, actions))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_scaled" not in state:  # a released pickle
            self._take_structure(None)
            self._build_model()
            self._load_arrays(released_state.arrays_of_pickled_ada_sig(state))


def _is_outlier(values: np.ndarray) -> np.ndarray:
    distances = np.abs(values - np.sort(values, axis=0)[len(values) // 2])
    usual = np.sort(distances, axis=0)[len(values) * 9 // 10]
    return (distances > OUTLIER_DISTANCE * usual) & (usual > 0)
