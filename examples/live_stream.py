"""An agent on a live stream: irregular samples, a mask, rewards that arrive late, and a restart."""

import tempfile
from collections import deque
from pathlib import Path

import numpy as np
from gymnasium.spaces import Discrete

from sigbandit_agents import AdaSigUCB, WindowStream, load

DELAY_SECONDS = 35
FALLING, RISING, UNAVAILABLE = range(3)

rng = np.random.default_rng(0)
stream = WindowStream(channels=1, points=21, duration=10)
agent = AdaSigUCB(stream.observation_space, Discrete(3), seed=0)
awaited: deque[tuple[float, np.ndarray, int, float]] = deque()  # due time, window, action, reward
rewards: list[float] = []

now, level = 0.0, 0.0
for sample in range(6000):  # a simulated sensor
    now, level = now + rng.exponential(0.5), level + rng.normal()
    for _, window in stream.push(now, [level]):
        action = agent.act(window, mask=np.arange(3) != UNAVAILABLE)
        truth = RISING if window[-1, 0] > window[0, 0] else FALLING
        awaited.append((now + DELAY_SECONDS, window, action, float(action == truth)))
    while awaited and awaited[0][0] <= now:
        _, window, action, reward = awaited.popleft()
        agent.update(window, action, reward)
        rewards.append(reward)
    if sample == 3000:  # the rounds that still await their rewards are the caller's to keep
        with tempfile.TemporaryDirectory() as folder:
            agent.save(Path(folder) / "agent.npz")
            agent = load(Path(folder) / "agent.npz")

first, last = np.mean(rewards[:20]), np.mean(rewards[-100:])
print(f"Mean reward on a simulated stream: first 20 rounds {first:.2f}, last 100 {last:.2f}")
