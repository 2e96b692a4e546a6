"""A decision and an update against MABWiser, contextualbandits and Vowpal Wabbit."""

import itertools
from collections.abc import Callable, Iterator

import esig
import gymnasium as gym
import numpy as np
import vowpalwabbit
from contextualbandits.online import LinUCB
from mabwiser.mab import MAB, LearningPolicy

import sigbandit_envs  # noqa: F401
from benchmarks.speed.reading import full_night
from benchmarks.speed.signatures import pruned
from benchmarks.speed.timing import Row, fastest, speedup
from sigbandit_agents import DisLinUCB, DisSigUCB

SIZES = [(2, 9), (6, 67), (54, 129), (105, 5)]  # arms, features
CONTEXTS = 3000  # more than an agent remembers, so none is recognised


def mabwiser(arms: int, actions: np.ndarray, rewards: np.ndarray, contexts: np.ndarray) -> MAB:
    model = MAB(list(range(arms)), LearningPolicy.LinUCB(alpha=1.0, l2_lambda=1.0))
    model.fit(actions, rewards, contexts)
    return model


def linear_model(arms: int, size: int) -> tuple[Row, Row]:
    rng = np.random.default_rng(0)
    contexts = rng.standard_normal((CONTEXTS, size))
    rewards = contexts @ rng.standard_normal((size, arms)) / size**0.5
    # Every arm starts with rounds of its own, so that no library can skip one.
    actions = np.arange(4 * arms) % arms
    warm, earned = contexts[: len(actions)], rewards[np.arange(len(actions)), actions]
    agent = DisLinUCB(gym.spaces.Box(-9, 9, (size,)), gym.spaces.Discrete(arms))
    for row in zip(warm, actions, earned, strict=True):
        agent.update(*row)
    first = mabwiser(arms, actions, earned, warm)
    second = LinUCB(
        arms, alpha=1.0, fit_intercept=False, use_float=False, ucb_from_empty=True, beta_prior=None, njobs=1
    )
    second.partial_fit(warm, actions, earned)
    for scores in (
        list(first.predict_expectations(contexts[-1:]).values()),
        second.decision_function(contexts[-1:])[0],
    ):
        np.testing.assert_allclose(agent.scores(contexts[-1]), scores, rtol=1e-8)
    wabbit = vowpalwabbit.Workspace(f"--cb_explore {arms} --epsilon 0.05 --quiet")
    lines = ["| " + " ".join(f"{i}:{value:.5f}" for i, value in enumerate(context)) for context in contexts]

    def ours(t: int) -> None:
        action = agent.act(contexts[t])
        agent.update(contexts[t], action, rewards[t, action])

    def by_mabwiser(t: int) -> None:
        action = first.predict(contexts[t : t + 1])
        first.partial_fit([action], [rewards[t, action]], contexts[t : t + 1])

    def by_contextualbandits(t: int) -> None:
        action = second.predict(contexts[t : t + 1])
        second.partial_fit(contexts[t : t + 1], action, rewards[t, action])

    def by_wabbit(t: int) -> None:
        chances = wabbit.predict(lines[t])
        action = chances.index(max(chances))
        wabbit.learn(f"{action + 1}:{-rewards[t, action]}:{chances[action]} {lines[t]}")

    own, *peers, other = fastest(*map(in_turn, (ours, by_mabwiser, by_contextualbandits, by_wabbit)))
    what = f"act and update, {arms} arms × {size} features"
    return (
        speedup(what, own, dict(zip(("MABWiser", "contextualbandits"), peers, strict=True))),
        speedup(f"{what}, beside ε-greedy (another algorithm)", own, {"Vowpal Wabbit": other}),
    )


def in_turn(play: Callable[[int], None]) -> Callable[[], None]:
    rounds = itertools.cycle(range(CONTEXTS))
    return lambda: play(next(rounds))


def sleep_round(night: dict[str, object]) -> Row:
    env = gym.make("SleepEDF-v0", **night)
    times = np.linspace(0, 1, 750)

    def ours(rounds: int) -> list[int]:
        agent, actions = DisSigUCB(env.observation_space, env.action_space, ties="first"), []
        window, _ = env.reset()
        for _ in range(rounds):
            actions.append(agent.act(window))
            following, reward, *_ = env.step(actions[-1])
            agent.update(window, actions[-1], reward)
            window = following
        return actions

    def peers(rounds: int) -> list[int]:
        model, actions = mabwiser(6, np.zeros(1, int), np.zeros(1), np.zeros((1, 67))), []
        window, _ = env.reset()
        for _ in range(rounds):
            features = pruned(window[:1], esig.stream2sig(np.column_stack([times, window]), 3)[None])
            actions.append(model.predict(features))
            window, reward, *_ = env.step(actions[-1])
            model.partial_fit(actions[-1:], [reward], features)
        return actions

    np.testing.assert_array_equal(ours(100), peers(100))
    own, other = fastest(lambda: ours(1000), lambda: peers(200), repeats=5)
    what = "a DisSigUCB round of `SleepEDF-v0` (simulated file), depth 3, with `env.step`"
    return speedup(what, own / 1000, {"esig + MABWiser": other / 200})


def measure() -> Iterator[Row]:
    for rows in zip(*(linear_model(*size) for size in SIZES), strict=True):
        yield from rows
    yield sleep_round(full_night())
