"""Stable-Baselines3's own `learn` in the same table as the built-in agents. Needs the extra `sb3`."""

import gymnasium as gym
from stable_baselines3 import PPO

import sigbandit
from sigbandit_agents import SignatureObservation
from sigbandit_envs.wrappers import CausalNormalize


def ppo(env: gym.Env, seed: int) -> None:
    features = CausalNormalize(SignatureObservation(env, depth=2))
    # No action changes a later round, so gamma is 0. The default of 2,048 steps per update is too slow to learn.
    model = PPO(
        "MlpPolicy", features, gamma=0.0, n_steps=32, batch_size=32, learning_rate=0.003, seed=seed, device="cpu"
    )
    model.learn(10**9)  # the runner ends this when the episode ends


if __name__ == "__main__":
    agents = {"ppo": sigbandit.OwnLoop(ppo), "dissigucb": "dissigucb", "random": "random"}
    results = sigbandit.compare("OUExtremes-v0", agents, {"horizon": 1000}, trials=2)
    print("OUExtremes-v0, simulated data")
    print(results.summary()[["agent", "mean_regret"]].to_string(index=False))
