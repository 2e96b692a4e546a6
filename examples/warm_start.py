"""Train on earlier nights, adapt on a new one, and measure what that gains. The nights are simulated."""

import tempfile
from pathlib import Path

import gymnasium as gym

import sigbandit
from sigbandit import offline
from sigbandit_agents import PathUCB

ENV = "sigbandit_envs:SleepEDFSim-v0"

env = gym.make(ENV, eval_rounds=300)
agent = PathUCB(env.observation_space, env.action_space, seed=0)
for night in (101, 102, 103):  # each seed is another sleeper
    log = offline.collect(env, "win-stay", epsilon=0.2, seed=night)
    agent.fit(log.windows, log.actions, log.rewards)

with tempfile.TemporaryDirectory() as folder:
    agent.save(warm := Path(folder) / "warm.npz")
    results = sigbandit.compare(ENV, {"cold": "pathucb", "warm": warm}, {"eval_rounds": 150}, trials=6)

print("Wrong epochs in the first 150 of a new simulated night")
columns = ["agent", "mean_regret", "difference", "difference_low", "difference_high"]
print(results.summary()[columns].round(1).to_string(index=False, na_rep=""))
