"""The kernels and constants of release 0.2.0, which its saved agents and pickles do not record. Never edit them."""

from typing import Any

import numpy as np

PATH_UCB: dict[str, Any] = {
    "terms": [
        ["Constant", "", 0, 2.5, 0.005, 0.2, 0.03],
        ["Linear", "height", 0, 1, 2.5, 0.05, 0.003],
        ["Linear", "level", 0, 0.01, 0.01, 0.05, 0.01],
        ["Smooth", "level", 1, 0.5, 0.02, 0.2, 0.01],
        ["Linear", "depth 1", 0, 0.05, 0.1, 0.005, 0.003],
        ["Linear", "depth 2", 0, 0.05, 0.05, 0.003, 0.003],
        ["Linear", "depth 3", 0, 0.03, 0.05, 0.003, 0.003],
        ["Linear", "variation", 0, 0.03, 0.1, 0.01, 0.01],
        ["Contrast", "variation", 2, 0.01, 0.02, 0.003, 0.06],
        ["Contrast", "window", 2, 0.01, 0.01, 0.003, 0.06],
        ["Contrast", "quantiles", 2, 0.01, 0.01, 0.001, 0.2],
        ["Contrast", "convolutions", 2, 0.01, 0.01, 0.001, 0.4],
        ["Contrast", "shapes", 2, 0.003, 0.003, 0.001, 0.2],
        ["Recent", "", 4, 0.02, 0.02, 0.01, 0.02],
        ["Recent", "", 32, 0.02, 0.02, 0.01, 0.02],
        ["Relative", "", 1, 4, 0, 0, 0],
    ],
    "prior": {
        "action_lengths": [0.3, 1.0], "graded_noise": 0.05, "graded_strength": 0.35, "win_noise": 0.03,
        "win_strength": 1.5, "win_shared": 0.003, "win_floor": 0.5, "evidence_steps": 2, "constant_floor": 0.0,
    },
    "constants": {"neglect_bonus": 0.3, "fair_share": 0.4, "claim_bonus": 1.0, "uses_persistence": False},
}  # fmt: skip
ADA_SIG_UCB: dict[str, Any] = {
    "terms": [
        ["Linear", "one", 0, 2.5, 0.005, 0.6],
        ["Linear", "raw level", 0, 1.0, 2.5, 0.1],
        ["Linear", "far level", 0, 0.5, 1.5, 0.0],
        ["Linear", "level", 0, 0.01, 0.015, 0.2],
        ["Smooth", "level", 0.6, 0.35, 0.01, 0.3],
        ["Smooth", "level", 1.8, 0.35, 0.01, 0.3],
        ["Linear", "depth 1", 0, 0.06, 0.1, 0.01],
        ["Linear", "depth 2", 0, 0.04, 0.07, 0.007],
        ["Linear", "depth 3", 0, 0.03, 0.05, 0.005],
        ["Linear", "variation", 0, 0.04, 0.1, 0.02],
        ["Smooth", "variation", 1, 0.013, 0.03, 0.007],
        ["Recent", "", 4, 0.025, 0.02, 0.03],
        ["Recent", "", 32, 0.025, 0.02, 0.03],
    ],
    "constants": {"neglect_bonus": 0.3, "evidence_steps": 3},
}


class RemovedClass:
    """Stands for a class that released pickles name, and whose state is computed again or not needed."""

    def __new__(cls, *_: Any) -> "RemovedClass":
        return super().__new__(cls)


Kernel = ViewKernels = RemovedClass


def arrays_of_pickled_path_model(model: Any) -> dict[str, Any]:
    """The arrays that a saved file would have."""
    parts = model._convolutions, model._scaler, model.reward_scale, model.remembered
    own = {"rounds": np.array(model.rounds), "next_refit": np.array(model._next_refit)}
    own |= {"kernel_fitted": model._kernels._fitted, "model_covariance": model.process.covariance}
    return own | model.process.arrays("model_") | {name: a for part in parts for name, a in part.arrays().items()}


def arrays_of_pickled_ada_sig(state: dict[str, Any]) -> dict[str, Any]:
    """The same, from the attributes of an AdaSigUCB. The first release held some of them packed already."""
    arrays = vars(state["model"]) | state["_standardiser"].arrays()
    if "_rounds" in state:
        return arrays | {name: state[f"_{name}"] for name in ("rounds", "clock", "reward_moments")}
    remembered = state["_remembered"]
    return arrays | {
        "rounds": np.column_stack([remembered.features, remembered.times, remembered.rewards]),
        "actions": remembered.actions,
        "clock": np.array([state["_rounds_learnt"], state["_next_refit"]]),
        "reward_moments": np.array([state["_reward_centre"], state["_reward_scale"]]),
    }
