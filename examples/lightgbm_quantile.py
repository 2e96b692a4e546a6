"""LightGBM as an agent for decisions on a series: a quantile regression on lags.

    pip install lightgbm
    python examples/lightgbm_quantile.py
    sigbandit run Newsvendor-v0 --env-arg ... --agent examples/lightgbm_quantile.py:LightGBMQuantile:season=24

Like the rules, it is told the season and the costs: `quantile` is underage / (underage + overage).
"""

import lightgbm
import numpy as np
from gymnasium.spaces import Box, Discrete

import sigbandit

FIRST_FIT, REFIT_GROWTH, LONGEST_PAUSE = 20, 1.25, 60  # in rounds
TREES = 100
SETTINGS = {"learning_rate": 0.05, "num_leaves": 7, "min_data_in_leaf": 15, "num_threads": 1, "verbose": -1}


class LightGBMQuantile:
    """Predicts the error of the naive forecast that has done best so far. One model serves all target channels."""

    def __init__(
        self,
        observation_space: Box,
        action_space: Discrete,
        *,
        action_features: np.ndarray | None = None,
        channel_roles: tuple[str, ...] | None = None,
        season: int = 7,
        quantile: float = 0.7,
        goal: str = "high",
    ) -> None:
        self.levels, self.season, self.sign = action_features, season, 1 if goal == "high" else -1
        self.targets = int(action_space.n) if action_features is None else 1
        self.known = [channel for channel, role in enumerate(channel_roles or ()) if role == "known"]
        self.quantile = 0.5 if action_features is None else quantile
        self.last_window: np.ndarray | None = None
        self.seen: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # naive forecasts, features and outcomes
        self.model, self.best_naive, self.next_fit = None, 0, FIRST_FIT

    def act(self, window: np.ndarray) -> int:
        naive, features = self.described(window)
        forecast = naive[:, self.best_naive]
        if self.model:
            forecast = forecast + self.model.predict(self.relative(naive, features), num_threads=1)
        if self.levels is None:
            return int((self.sign * forecast).argmax())
        return int(np.abs(self.levels[:, 0] - forecast[0]).argmin())

    def update(self, window: np.ndarray, action: int, reward: float) -> None:
        if self.last_window is not None and np.array_equal(self.last_window[1:], window[:-1]):
            self.seen.append((*self.described(self.last_window), self.values(window)[-1]))
            naive, features, outcomes = (np.concatenate(parts) for parts in zip(*self.seen, strict=True))
            if len(self.seen) < FIRST_FIT or len(self.seen) >= self.next_fit:
                self.best_naive = int(np.abs(naive - outcomes[:, None]).mean(axis=0).argmin())
            if len(self.seen) >= self.next_fit:
                data = lightgbm.Dataset(self.relative(naive, features), outcomes - naive[:, self.best_naive])
                self.model = lightgbm.train(SETTINGS | {"objective": "quantile", "alpha": self.quantile}, data, TREES)
                self.next_fit = min(int(REFIT_GROWTH * len(self.seen)), len(self.seen) + LONGEST_PAUSE)
        self.last_window = window

    def values(self, window: np.ndarray) -> np.ndarray:
        """Between channels, only their distances from their mean matter."""
        values = window[:, : self.targets].astype(float)
        return values - values.mean(axis=1, keepdims=True) if self.targets > 1 else values

    def described(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row per target: its naive forecasts, and its other features."""
        back, season = self.values(window)[::-1], self.season
        seasonal, before = back[season - 1 :: season], back[season::season]
        change = (seasonal[: len(before)] - before).mean(axis=0)
        recent = [np.average(back, axis=0, weights=decay ** np.arange(len(back))) for decay in (0.5, 0.85, 1)]
        naive = [seasonal.mean(axis=0), back[season - 1], back[0], back[0] + change, 2 * back[0] - back[1], *recent]
        known = np.tile(window[-1, self.known], (self.targets, 1))
        return np.column_stack(naive), np.column_stack([np.arange(self.targets), back.std(axis=0), change, known])

    def relative(self, naive: np.ndarray, features: np.ndarray) -> np.ndarray:
        base = naive[:, [self.best_naive]]
        return np.hstack([base, naive - base, features])


if __name__ == "__main__":
    demand = np.random.default_rng(0).poisson(np.resize([20, 22, 21, 25, 40, 55, 30], 400))
    results = sigbandit.compare("Newsvendor-v0", [LightGBMQuantile, "forecastucb", "rule-last"], {"values": demand}, 1)
    print("Regret on simulated demand:")
    print(results.summary()[["agent", "mean_regret"]].to_string(index=False))
