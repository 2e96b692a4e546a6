"""Variations of AdaSigUCB for the ablation: without each ingredient in turn, and on data in other units."""

from typing import Any

import numpy as np

from sigbandit_agents import AdaSigUCB
from sigbandit_agents.policies.adasig import TERMS


def without_blocks(*blocks: str) -> type[AdaSigUCB]:
    class Without(AdaSigUCB):
        terms = tuple(t._replace(shared=0.0, own=0.0, nearby=0.0) if t.block in blocks else t for t in TERMS)

    return Without


class NoSharedPart(AdaSigUCB):
    """It keeps the shared constant: the other parts are centred, so they could not move the average."""

    terms = tuple(term if term.block == "one" else term._replace(shared=0.0) for term in TERMS)


class NoGeometry(AdaSigUCB):
    terms = tuple(term._replace(nearby=0.0) for term in TERMS)


class NoEvidence(AdaSigUCB):
    evidence_steps = 0


class NoNeglectBonus(AdaSigUCB):
    neglect_bonus = 0.0


class NoRuleForConstants(AdaSigUCB):
    def _counts_as_evidence(self, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        return np.ones(len(actions), dtype=bool)


class OtherUnits(AdaSigUCB):
    scale, offset, reward_offset = 1000.0, 0.0, -500.0

    def act(self, observation: Any, mask: Any = None) -> int:
        return super().act(self.scale * observation + self.offset, mask)

    def update(self, observation: Any, action: int, reward: float) -> None:
        super().update(self.scale * observation + self.offset, action, reward + self.reward_offset)


class OtherZero(OtherUnits):
    scale, offset, reward_offset = 1.0, 273.0, 0.0


ABLATIONS = {
    "shared": NoSharedPart,
    "nearby": NoGeometry,
    "signature": without_blocks("depth 1", "depth 2", "depth 3"),
    "depth 3": without_blocks("depth 3"),
    "variation": without_blocks("variation"),
    "level": without_blocks("level"),
    "raw level": without_blocks("raw level", "far level"),
    "time": without_blocks("time"),
    "evidence": NoEvidence,
    "neglect": NoNeglectBonus,
    "constants": NoRuleForConstants,
}
OTHER_UNITS = {"x × 1,000, r − 500": OtherUnits, "x + 273": OtherZero}
