"""The bonus that PathUCB and AdaSigUCB give to actions that they have played too seldom."""

import numpy as np


def underplay(plays: np.ndarray, due: float) -> np.ndarray:
    """√(log(due / plays) / plays) for each action that has had fewer plays than are `due`, and 0 for the others.

    An action's deviation depends on weights that were fitted mostly to other actions' rounds. This bonus does not.
    """
    plays = np.maximum(plays, 1)
    return np.sqrt(np.log(np.maximum(due / plays, 1)) / plays)
