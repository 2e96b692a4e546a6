"""How hard is the simulated sleep signal? Supervised accuracy on it, beside the real excerpts.

    python -m benchmarks.sleep_difficulty DATA

DATA is the folder of real files that docs/data.md describes. The classifier is ridge on standardised
features, under shuffled 4-fold cross-validation.
"""

import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sigbandit_envs  # noqa: F401
from sigbandit_agents import signature_features

NIGHTS = 20


def epochs(env: gym.Env, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    windows, stages = [], []
    window, _ = env.reset(seed=seed)
    for _ in range(env.unwrapped.horizon):
        windows.append(window)
        window, _, _, _, info = env.step(0)
        stages.append(info["optimal_action"])
    return np.array(windows, dtype=float), np.array(stages)


def accuracies(windows: np.ndarray, stages: np.ndarray) -> dict[str, float]:
    variation = [np.square(np.diff(windows[:, ::stride], axis=1)).sum(axis=1) for stride in (1, 2, 4, 8, 16)]
    features = {
        "window mean": windows.mean(axis=1),
        "signature, depth 2": signature_features(windows, 2),
        "signature, depth 3": signature_features(windows, 3),
        "log quadratic variation": np.log(np.hstack(variation)),
    }
    model, folds = make_pipeline(StandardScaler(), RidgeClassifier()), KFold(4, shuffle=True, random_state=0)
    scores = {name: cross_val_score(model, x, stages, cv=folds).mean() for name, x in features.items()}
    return {"majority class": np.bincount(stages).max() / len(stages), **scores}


def main(data: Path) -> None:
    warnings.simplefilter("ignore")
    hypnograms = sorted((data / "sleep/hypnograms").glob("*.edf"))
    excerpts = [
        epochs(gym.make("SleepEDF-v0", psg=psg, hypnogram=hypnogram, split="all"))
        for psg in sorted((data / "sleep").glob("*.edf"))
        for hypnogram in hypnograms
        if hypnogram.name[:6] == psg.name[:6]
    ]
    real = [np.concatenate(part) for part in zip(*excerpts, strict=True)]
    under_real = [epochs(gym.make("SleepEDFSim-v0", hypnogram=path), i) for i, path in enumerate(hypnograms[:NIGHTS])]
    nights = [epochs(gym.make("SleepEDFSim-v0"), seed) for seed in range(NIGHTS)]
    samples = {
        f"real, {len(real[1])} epochs": [real],
        "simulated, 130 epochs": [(windows[300:430], stages[300:430]) for windows, stages in nights],
        "simulated, 1,000 epochs": nights,
        "simulated under real hypnograms": under_real,
    }
    table = {name: pd.DataFrame([accuracies(*pair) for pair in pairs]).mean() for name, pairs in samples.items()}
    print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
