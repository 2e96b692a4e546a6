"""A TorchRL policy, trained by its own loop, in the same table as the built-in agents. Needs `pip install torchrl`."""

import gymnasium as gym
import torch
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, EGreedyModule, QValueActor

import sigbandit
from sigbandit_agents import SignatureObservation
from sigbandit_envs.wrappers import CausalNormalize


def q_learning(env: gym.Env, seed: int) -> None:
    wrapped = GymWrapper(CausalNormalize(SignatureObservation(env, depth=2)))
    network = MLP(wrapped.observation_spec["observation"].shape[-1], int(env.action_space.n), num_cells=[32])
    actor = QValueActor(network, spec=wrapped.action_spec)
    explore = EGreedyModule(wrapped.action_spec, eps_init=0.5, eps_end=0.02, annealing_num_steps=100)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    step = wrapped.reset()
    while True:  # the runner ends this when the episode ends
        played, step = wrapped.step_and_maybe_reset(explore(actor(step)))
        loss = ((played["action_value"] * played["action"]).sum() - played["next", "reward"]).square().sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        explore.step()


if __name__ == "__main__":
    agents = {"torchrl": sigbandit.OwnLoop(q_learning), "dissigucb": "dissigucb", "random": "random"}
    results = sigbandit.compare("OUExtremes-v0", agents, {"horizon": 1000}, trials=2)
    print("OUExtremes-v0, simulated data")
    print(results.summary()[["agent", "mean_regret"]].to_string(index=False))
