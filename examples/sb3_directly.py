"""Stable-Baselines3 on a wrapped environment, in one pass. Needs the extra `sb3`."""

import gymnasium as gym
from stable_baselines3 import PPO

from sigbandit_agents import SignatureObservation
from sigbandit_envs.wrappers import CausalNormalize

ROUNDS = 3200
totals = {"PPO": 0.0, "random": 0.0}


def count_regret(step: dict, _: dict) -> bool:
    info = step["infos"][0]
    totals["PPO"] += info["regret"]
    totals["random"] += info["expected_rewards"].max() - info["expected_rewards"].mean()
    return True


env = CausalNormalize(SignatureObservation(gym.make("OUExtremes-v0", horizon=ROUNDS), depth=2))
# No action changes a later round, so gamma is 0. The default of 2,048 steps per update is too slow to learn.
model = PPO("MlpPolicy", env, gamma=0.0, n_steps=32, batch_size=32, learning_rate=0.003, seed=0, device="cpu")
model.learn(ROUNDS, callback=count_regret)
print(f"Regret on simulated data: PPO {totals['PPO']:.0f}, random {totals['random']:.0f}")
