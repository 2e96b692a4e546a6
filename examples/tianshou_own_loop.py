"""Tianshou's DQN on several copies of an environment, in the same table as a built-in agent. Needs tianshou 2."""

from collections.abc import Callable
from typing import Any

import numpy as np
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import sigbandit


def dqn(env: Any, seed: int) -> Callable[[np.ndarray], int]:
    envs = DummyVectorEnv([env.make_copy] * env.n_envs)  # SubprocVectorEnv works too
    envs.seed(seed)
    network = Net(state_shape=env.observation_space.shape, action_shape=int(env.action_space.n), hidden_sizes=[64])
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
    algorithm = DQN(policy=policy, optim=AdamOptimizerFactory(lr=0.003), gamma=0.0)  # no action changes a later round
    training = OffPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(env.train_steps, env.n_envs), True),
        max_epochs=1,
        epoch_num_steps=env.train_steps,
        collection_step_num_env_steps=env.n_envs,
        update_step_num_gradient_steps_per_sample=0.25,
        verbose=False,
        show_progress=False,
    )
    algorithm.run_training(training)
    return lambda window: int(network(window[None])[0].argmax())


if __name__ == "__main__":
    task, agents = {"steps_per_unit": 20}, {"dqn": sigbandit.OwnLoop(dqn), "dissigucb": "dissigucb", "random": "random"}
    results = sigbandit.compare("OUExtremes-v0", agents, task, trials=2, train_steps=[400, 2000], n_envs=4)
    print("Test regret on OUExtremes-v0 (simulated)")
    print(results.curve().pivot_table("regret", "agent", "train_steps").round(1))
