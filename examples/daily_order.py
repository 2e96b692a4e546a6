"""A daily job that orders stock. Without arguments, it shows three days on made-up demand.

    python examples/daily_order.py backtest demand.csv --demand sold --time date
    python examples/daily_order.py order demand.csv --demand sold --time date    # daily, after adding yesterday's row

The column must be demand. Sales that were capped by the stock are not: if you feed them in, each order is based on a
demand that the last order cut short, and the orders fall. On days that sold out, enter your best estimate of demand.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import sigbandit
import sigbandit_envs  # noqa: F401
from sigbandit_agents import ForecastUCB, load


def backtest(task: dict[str, Any]) -> None:
    rules = list(gym.make("Newsvendor-v0", **task).unwrapped.rules)
    summary = sigbandit.compare("Newsvendor-v0", ["forecastucb", *rules], task, trials=1).summary()
    for row in summary.sort_values("mean_regret").itertuples():
        print(f"{row.agent:<13} cost {-row.mean_reward:.3g} a day")


def order(task: dict[str, Any], saved: Path) -> None:
    """Learn from the days that are new since the last call, and print today's order."""
    env: Any = gym.make("Newsvendor-v0", **task, split="all").unwrapped
    fresh = ForecastUCB(env.observation_space, env.action_space, seed=0, action_features=env.action_features)
    agent: Any = load(saved) if saved.exists() else fresh
    window, _ = env.reset()
    for day in range(env.horizon):
        is_new = day >= agent.rounds
        action = agent.act(window) if is_new else 0
        following, reward, *_ = env.step(action)
        if is_new:
            agent.update(window, action, reward)
        window = following
    agent.save(saved)
    today = env.latest_window()
    low, median, high = agent.forecast(today, [0.1, 0.5, 0.9])
    print(f"Order {env.levels[agent.act(today)]:g}. Forecast: {median:.1f}; 80% range {low:.1f} to {high:.1f}")


def show_made_up_days() -> None:
    demand = pd.Series(np.random.default_rng(0).poisson(np.resize([20, 22, 21, 25, 40, 55, 30], 400)), name="demand")
    print("Made-up demand.")
    backtest({"table": demand.to_frame()})
    saved = Path("made-up-demand.npz")
    saved.unlink(missing_ok=True)
    for days in (398, 399, 400):
        order({"table": demand[:days].to_frame()}, saved)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", nargs="?", choices=["backtest", "order"])
    parser.add_argument("table", nargs="?", type=Path, help="a CSV file with a row per day")
    parser.add_argument("--demand", default="demand", help="its column of demand")
    parser.add_argument("--time", help="its column of dates")
    parser.add_argument("--underage", type=float, default=0.7, help="the cost of one unit too few")
    parser.add_argument("--overage", type=float, default=0.3, help="the cost of one unit too many")
    task = vars(parser.parse_args())
    command = task.pop("command")
    if command and not task["table"]:
        parser.error("name the table")
    if command == "order":  # an agent has learnt one column under one pair of costs
        order(task, task["table"].with_suffix(f".{task['demand']}-{task['underage']}-{task['overage']}.npz"))
    elif command == "backtest":
        backtest(task)
    else:
        show_made_up_days()


if __name__ == "__main__":
    main()
