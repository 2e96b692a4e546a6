"""PPO in plain torch, on many copies of an environment. Needs `pip install torch`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import nn

import sigbandit

ROLLOUT, EPOCHS, CLIP, ENTROPY = 1024, 4, 0.2, 0.01


def train(envs: VectorEnv, steps: int, seed: int) -> Callable[[np.ndarray], int]:
    """No action changes a later round, so an action's advantage is its reward minus the window's value."""
    torch.manual_seed(seed)
    size, actions = int(np.prod(envs.single_observation_space.shape)), int(envs.single_action_space.n)
    network = nn.Sequential(nn.Flatten(), nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, actions + 1))
    optimiser = torch.optim.Adam(network.parameters(), lr=0.003)

    def policy_and_value(windows: torch.Tensor) -> tuple[Any, torch.Tensor]:
        outputs = network(windows)
        return torch.distributions.Categorical(logits=outputs[:, 1:], validate_args=False), outputs[:, 0]

    windows, rounds = torch.from_numpy(envs.reset(seed=seed)[0]), []
    for _ in range(steps // envs.num_envs):
        with torch.no_grad():
            policy, values = policy_and_value(windows)
        chosen = policy.sample()
        following, rewards, _, ended, _ = envs.step(chosen.numpy())
        rounds.append((windows, chosen, policy.log_prob(chosen), torch.from_numpy(rewards).float(), values))
        windows = torch.from_numpy(envs.reset()[0] if ended.any() else following)  # the copies end together
        if len(rounds) * envs.num_envs < ROLLOUT:
            continue
        seen, taken, old_log_chances, earned, old_values = map(torch.cat, zip(*rounds, strict=True))
        advantages, rounds = earned - old_values, []
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        for _ in range(EPOCHS):
            policy, values = policy_and_value(seen)
            ratios = (policy.log_prob(taken) - old_log_chances).exp()
            gain = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
            optimiser.zero_grad()
            ((values - earned).square() / 2 - gain - ENTROPY * policy.entropy()).mean().backward()
            optimiser.step()
    return lambda window: int(network(torch.from_numpy(window)[None])[0, 1:].argmax())


def ppo(env: Any, seed: int) -> Callable[[np.ndarray], int]:
    """As the runner calls it. Without the runner, pass `sigbandit_envs.make_vec(id, 64, split="train")` to `train`."""
    return train(env.make_vec(env.n_envs), env.train_steps, seed)


if __name__ == "__main__":
    task, agents = {"steps_per_unit": 20}, {"ppo": sigbandit.OwnLoop(ppo), "random": "random"}
    results = sigbandit.compare("OUExtremes-v0", agents, task, trials=2, train_steps=[2048, 20_480], n_envs=64)
    print("Test regret on OUExtremes-v0 (simulated)")
    print(results.curve().pivot_table("regret", "agent", "train_steps").round(1))
