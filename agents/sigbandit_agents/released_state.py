"""Opens the agents that earlier releases saved or pickled. Never edit the constants: the files do not record them."""

from typing import Any

import numpy as np

from sigbandit_agents.models.alarm_cause import AlarmCause
from sigbandit_agents.models.latest_rounds import LatestRounds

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
PATH_UCB_UNTIL_VERSION_2: dict[str, Any] = {
    "prior": {"guards_wins": False},
    "constants": {"alarm_thresholds": None, "outlasts_outages": False},  # version 3 lacks only the second
}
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
SIG_KERNEL_UCB: dict[str, Any] = {"shape_weight": 0.0}


class RemovedClass:
    """Stands for a class that released pickles name, and whose state is computed again or not needed."""

    def __new__(cls, *_: Any) -> RemovedClass:
        return super().__new__(cls)


Kernel = ViewKernels = RemovedClass


def path_ucb_structure(saved: dict[str, Any] | None) -> dict[str, Any]:
    """A saved structure, completed with the values that its release used but did not record."""
    saved = saved or PATH_UCB
    return saved | {part: earlier | saved[part] for part, earlier in PATH_UCB_UNTIL_VERSION_2.items()}


def path_ucb_arrays(saved: dict[str, Any], fresh: dict[str, Any]) -> dict[str, Any]:
    """In versions 1 and 2, the agent had no test for a change. In versions 1 to 3, it set no rounds aside."""
    if "cause_belief" not in saved:
        added = ("cause_", "aside_", "outages")
        saved = saved | {name: array for name, array in fresh.items() if name.startswith(added)}
    if "alarms" in saved:
        return saved
    counts = dict.fromkeys(("forgotten", "wins", "cusum_rounds"), np.array(0))
    return saved | counts | {"alarms": np.array([0, 0]), "cusum_sum": np.array(0.0)}


def add_alarm_cause(agent: Any) -> None:
    """A PathUCB that release 0.4.0 pickled takes every alarm for a change."""
    agent.outlasts_outages = False
    agent.cause = AlarmCause()
    agent.outages = 0
    agent.model.aside = LatestRounds(agent.memory // 4 + 1, agent.model.remembered.features.shape[1])


def upgrade_pickled_path_ucb(agent: Any) -> None:
    """Build the agent again from its arrays and its structure, as if it had been saved."""
    model = agent.model
    rng_state = agent.rng.bit_generator.state
    arrays = _arrays_of_pickled_path_model(model)
    structure = None
    if hasattr(model, "_scaled"):  # from release 0.3.0 on
        arrays |= agent.persistence.arrays() if agent.persistence else {}
        agent.prior = model._prior
        structure = agent._structure()
        structure |= {part: structure[part] | earlier for part, earlier in PATH_UCB_UNTIL_VERSION_2.items()}
    agent._take_structure(structure)
    agent._build_model()
    agent._load_arrays(arrays)
    agent.rng.bit_generator.state = rng_state  # building the model drew from the generator


def _arrays_of_pickled_path_model(model: Any) -> dict[str, Any]:
    arrays = {
        "rounds": np.array(model.rounds),
        "next_refit": np.array(model._next_refit),
        "kernel_fitted": model._scaled.fitted if hasattr(model, "_scaled") else model._kernels._fitted,
        "model_covariance": model.process.covariance,
        **model.process.arrays("model_"),
    }
    for part in (model._convolutions, model._scaler, model.reward_scale, model.remembered):
        arrays |= part.arrays()
    return arrays


def ada_sig_arrays(saved: dict[str, Any], fresh: dict[str, Any]) -> dict[str, Any]:
    """Versions 1 and 2 have the rounds as one table. Version 1 lacks the prior, and has an unused scale for time."""
    if "remembered_count" in saved:
        return saved
    rounds = saved["rounds"]
    remembered = {
        "remembered_features": rounds[:, :-2],
        "remembered_times": rounds[:, -2],
        "remembered_rewards": rounds[:, -1],
        "remembered_actions": saved["actions"],
        "remembered_count": saved["count"],
    }
    scales = {name: saved[name][: len(fresh[name])] for name in ("centres", "inverse_scales")}
    return saved | scales | {"prior": fresh["prior"]} | remembered


def upgrade_pickled_ada_sig(agent: Any) -> None:
    """Build the agent again from its arrays, as if it had been saved."""
    arrays = _arrays_of_pickled_ada_sig(vars(agent))
    if not hasattr(agent, "_scaled"):  # before release 0.3.0
        agent._take_structure(None)
    agent._build_model()
    agent._load_arrays(arrays)


def _arrays_of_pickled_ada_sig(state: dict[str, Any]) -> dict[str, Any]:
    """The first release already held the rounds, the clock and the rewards' moments as the arrays that it saved."""
    arrays = state["model"].arrays() if "_scaled" in state else vars(state["model"])
    arrays = arrays | state["_standardiser"].arrays()
    if "_rounds" in state:
        return arrays | {name: state[f"_{name}"] for name in ("rounds", "clock", "reward_moments")}
    remembered = state["_remembered"]
    return arrays | {
        "rounds": np.column_stack([remembered.features, remembered.times, remembered.rewards]),
        "actions": remembered.actions,
        "count": np.array(remembered.count),
        "clock": np.array([state["_rounds_learnt"], state["_next_refit"]]),
        "reward_moments": np.array([state["_reward_centre"], state["_reward_scale"]]),
    }


def forecast_ucb_arrays(saved: dict[str, Any], fresh: dict[str, Any]) -> dict[str, Any]:
    """In versions 2 and 3, the agent believed every value, and had no rules for zeros.

    In version 2, it shortened every spike, and knew neither sold-out steps nor its own decisions.
    """
    if "is_robust" not in saved:
        added = ("is_robust", "season_of_sales", "replaces_strays", "holds_range", "known_range")
        saved = saved | {name: np.zeros_like(fresh[name]) for name in added if name in fresh}
    if "is_waiting" in saved:
        return saved
    zeros = {name: np.zeros_like(fresh[name]) for name in ("lost", "decided", "decided_advances")}
    return saved | zeros | {"is_waiting": np.minimum(saved["rounds"], 1), "keeps_lumps": np.array(0)}


def upgrade_pickled_forecast_ucb(agent: Any) -> None:
    """Build the agent again from its arrays. The forecaster stays the same object, since it may be the user's."""
    old = dict(vars(agent))
    own = ("actions", "rewards", "outcomes", "latest_action", "latest_reward", "known", "rounds", "next_refit")
    history = old["_history"]
    forecaster = vars(agent).pop("_forecaster")
    arrays = {name: old[f"_{name}"] for name in own}
    arrays |= {f"payoff_{name}": array for name, array in old["_posterior"]._asdict().items()}
    arrays |= {"history": history._rows, "history_count": history._count, "advances": history._advances}
    agent._build_model()
    agent._model.forecaster = forecaster
    forecaster.keeps_lumps = np.array(0)
    forecaster.replaces_strays = np.array(0)
    if hasattr(forecaster, "arrays"):
        arrays |= forecaster.arrays()
    agent._load_arrays(arrays)


def turn_off_robustness(model: Any) -> None:
    """For the series model of a ForecastUCB that release 0.4.0 pickled."""
    model.is_robust = np.array(0)
    model.season = np.array(0)
    model.forecaster.replaces_strays = np.array(0)
    if model.effects:
        model.effects.holds_range = np.array(0)
        model.effects.range = np.zeros((2, len(model.effects.coefficients)))
