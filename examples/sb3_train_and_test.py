"""Trains Stable-Baselines3 on an archive set's TRAIN file, and scores it on the TEST file. Needs the extra `sb3`.

python examples/sb3_train_and_test.py GunPoint [--path FOLDER] [--steps 10000]
"""

import argparse
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

import sigbandit
from sigbandit_envs import make_vec
from sigbandit_envs.sb3 import SB3VecEnv

# No action changes a later round, so gamma is 0. Short rollouts give many updates in few steps.
PPO_SETTINGS: dict[str, Any] = {"gamma": 0.0, "batch_size": 64, "n_epochs": 4, "learning_rate": 0.002, "ent_coef": 0.05}
ROLLOUT = 128


class Convolutions(BaseFeaturesExtractor):
    """Two convolutions along time, and then each filter's mean and maximum over the window."""

    def __init__(self, observation_space: gym.spaces.Box, filters: int = 32) -> None:
        super().__init__(observation_space, features_dim=2 * filters)
        points, channels = observation_space.shape
        stride = 1 + points // 128
        self.layers = nn.Sequential(
            nn.Conv1d(channels, filters, 6 + stride, stride, padding=3),
            nn.GroupNorm(1, filters),
            nn.ReLU(),
            nn.Conv1d(filters, filters, 5, stride=2, dilation=2, padding=4),
            nn.ReLU(),
        )

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        responses = self.layers(windows.transpose(1, 2))  # a window is (points, channels)
        return torch.cat([responses.mean(dim=2), responses.amax(dim=2)], dim=1)


NETWORK = {"features_extractor_class": Convolutions, "net_arch": []}  # no hidden layer after the convolutions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="a set of the UCR or UEA archive")
    parser.add_argument("--path", help="a folder that has its files; without it, they are downloaded")
    parser.add_argument("--steps", type=int, default=10_000)
    given = parser.parse_args()
    task, copies = {"name": given.name, "path": given.path}, 8

    envs = SB3VecEnv(make_vec("TimeSeriesArchive-v0", copies, **task, split="train"))
    model = PPO("MlpPolicy", envs, n_steps=ROLLOUT // copies, policy_kwargs=NETWORK, seed=0, **PPO_SETTINGS)
    model.learn(given.steps)

    results = sigbandit.compare("TimeSeriesArchive-v0", {"ppo": sigbandit.Policy(model)}, task | {"split": "test"}, 1)
    row = results.summary().iloc[0]
    print(f"{given.name}, TEST file: accuracy {row['accuracy']:.3f}, kappa {row['kappa']:.3f}")
    print(results.confusion("TimeSeriesArchive-v0", "ppo"))


if __name__ == "__main__":
    main()
