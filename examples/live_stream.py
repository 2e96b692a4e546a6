"""An agent on a live stream: irregular samples, a mask, rewards that arrive late, a restart, and a log to evaluate."""

import tempfile
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
from gymnasium.spaces import Discrete

from sigbandit_agents import EpsilonGreedy, PathUCB, WindowStream, load

DELAY_SECONDS, POINTS = 35, 21
FALLING, RISING, UNAVAILABLE = range(3)

rng = np.random.default_rng(0)
stream = WindowStream(channels=1, points=POINTS, duration=10)
logger = EpsilonGreedy(PathUCB(stream.observation_space, Discrete(3), seed=0), epsilon=0.1, seed=1)
awaited: deque[tuple[float, np.ndarray, int, float, float]] = deque()  # due time, window, action, propensity, reward
rows: list[dict[str, float]] = []

now, level = 0.0, 0.0
for sample in range(6000):  # a simulated sensor
    now, level = now + rng.exponential(0.5), level + rng.normal()
    for _, window in stream.push(now, [level]):
        action = logger.act(window, mask=np.arange(3) != UNAVAILABLE)
        truth = RISING if window[-1, 0] > window[0, 0] else FALLING
        awaited.append((now + DELAY_SECONDS, window, action, logger.propensity, float(action == truth)))
    while awaited and awaited[0][0] <= now:
        _, window, action, propensity, reward = awaited.popleft()
        logger.update(window, action, reward)
        rows += [{"level": value} for value in window[:, 0]]  # the window's last row holds the decision
        rows[-1] |= {"action": action, "reward": reward, "propensity": propensity}
    if sample == 3000:  # the rounds that still await their rewards are the caller's to keep
        with tempfile.TemporaryDirectory() as folder:
            logger.agent.save(Path(folder) / "agent.npz")
            logger.agent = load(Path(folder) / "agent.npz")

log = pd.DataFrame(rows)
log.to_csv("simulated_stream_log.csv", index=False)
print(f"sigbandit evaluate simulated_stream_log.csv --window {POINTS} --agent dissigucb --agent random")
rewards = log["reward"].dropna()
print(f"Mean reward on a simulated stream: first 20 {rewards[:20].mean():.2f}, last 100 {rewards[-100:].mean():.2f}")
