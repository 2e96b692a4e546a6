"""AdaSigUCB: a light agent for graded rewards. docs/adasigucb.md gives the model and the limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks, released_state
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.channels import Channels
from sigbandit_agents.features.multiscale import MultiscaleFeatures
from sigbandit_agents.models.adasig_model import AdaSigModel
from sigbandit_agents.models.kernels import Linear, Recent, Smooth
from sigbandit_agents.models.prior import Term, terms_as_json, terms_from_json
from sigbandit_agents.policies.underplay import underplay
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
FAIR_SHARE = 0.4  # an action is underplayed below this share of rounds / actions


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
        time = Channels.of(self.channel_roles, self.observation_shape[-1]).time
        features = MultiscaleFeatures(self.observation_shape, time)
        self.features = features
        self.model = AdaSigModel(
            features, self.n_actions, self.action_features, self.memory, self.terms, self.evidence_steps
        )

    def _scores(self, features: np.ndarray) -> np.ndarray:
        n = self.model.remembered.count
        plays = np.bincount(self.model.remembered.actions[:n], minlength=self.n_actions)
        if n < 2:  # rewards have no scale yet: try an action that has not been tried
            return 0.0 - plays
        mean, deviation = self.model.standard_prediction(features)
        due = FAIR_SHARE * n / self.n_actions
        optimism = self.exploration * (deviation + self.neglect_bonus * underplay(plays, due))
        return self.model.reward_centre + self.model.reward_unit * (mean + optimism)

    def _estimates(self, features: np.ndarray) -> Estimates:
        mean, deviation = self.model.standard_prediction(features)
        return self.model.reward_centre + self.model.reward_unit * mean, self.model.reward_unit * deviation

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        self.model.learn(features, action, reward)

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
            self.neglect_bonus = structure["constants"]["neglect_bonus"]
            self.evidence_steps = structure["constants"]["evidence_steps"]

    def _arrays(self) -> Arrays:
        return self.model.arrays()

    def _load_arrays(self, arrays: Arrays) -> None:
        arrays = released_state.ada_sig_arrays(arrays, self._arrays())
        super()._load_arrays(arrays)
        self.model.restore(arrays)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not isinstance(self.model, AdaSigModel):
            released_state.upgrade_pickled_ada_sig(self)
