"""The summary's intervals and yardsticks."""

import re
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import SHORT, Always, episode, random_rounds, write_night
from sigbandit import Results, compare, load_results

SAMPLES = 150


def summaries(ours, theirs):
    """The rows of an agent and its baseline whose regrets are given, with a row of them per sample."""
    count, size = ours.shape
    template = compare("OUExtremes-v0", ["dissigucb", "random"], SHORT, size)
    trials = pd.concat([template.trials.assign(env=str(i), regret=np.r_[theirs[i], ours[i]]) for i in range(count)])
    trials = trials.assign(random_regret=40.0, worst_regret=80.0).reset_index(drop=True)
    about = dict.fromkeys(map(str, range(count)), template.environments["OUExtremes-v0"])
    return Results(template.rounds, trials, template.failures, about).summary().query("agent == 'random'")


@pytest.mark.parametrize("size", [5, 10])
def test_intervals_cover_skewed_regrets_and_differences(size):
    rng = np.random.default_rng(size)
    # As DisLinUCB on OU extremes: mostly small, but now and then it sticks to the wrong action.
    stuck = rng.random((SAMPLES, size)) < 0.15
    rows = summaries(np.where(stuck, 75, rng.lognormal(0, 1, stuck.shape)), rng.normal(4.5, 1, stuck.shape))
    mean, median = 0.15 * 75 + 0.85 * np.exp(0.5), np.exp(stats.norm.ppf(0.5 / 0.85))
    for name, truth in (("mean", mean), ("median", median), ("difference", mean - 4.5)):
        assert ((rows[f"{name}_low"] <= truth) & (truth <= rows[f"{name}_high"])).mean() >= 0.9, name


def test_even_regrets_get_about_a_t_interval():
    ours, theirs = np.random.default_rng(0).normal([[[20]], [[15]]], 2, (2, 1, 30))
    row = summaries(ours, theirs).iloc[0]
    expected = stats.ttest_rel(ours[0], theirs[0]).confidence_interval()
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(expected, abs=0.03)
    expected = stats.quantile_test(ours[0]).confidence_interval()
    assert (row["median_low"], row["median_high"]) == tuple(expected)


def test_too_few_or_identical_trials_show_no_interval_and_say_why():
    few = compare("OUExtremes-v0", ["dissigucb", "random"], SHORT, 4).summary()
    assert few.filter(regex="_low|_high").isna().all(axis=None)
    assert set(few["note"]) == {"no interval: fewer than 5 trials"}
    arguments = dict(zip(("windows", "rewards"), random_rounds(9), strict=True))
    same = compare("PathBandit-v0", [Always, partial(Always, arm=1)], arguments, 8)
    assert same.summary().filter(regex="_low|_high|win_rate").isna().all(axis=None)
    assert "all trials are identical" in same._repr_html_()


def test_wins_come_with_an_exact_sign_test():
    ours, theirs = np.array([[1, 2, 3, 4, 5, 6, 7, 9, 9.0]]), np.array([[2, 3, 4, 5, 6, 7, 8, 9, 1.0]])
    row = summaries(ours, theirs).iloc[0]
    assert row[["wins", "losses", "pairs"]].tolist() == [7, 1, 9]
    assert row["sign_p"] == pytest.approx(stats.binomtest(7, 8).pvalue)


def test_repeats_of_one_episode_by_agents_that_do_not_draw_are_one_win():
    arguments = dict(zip(("windows", "rewards"), random_rounds(9), strict=True))
    row = compare("PathBandit-v0", [Always, partial(Always, arm=1)], arguments, 8).summary().iloc[1]
    assert (row["pairs"], row["sign_p"]) == (1, 1)


def test_the_printed_table_leads_with_the_median_and_the_wins(cli):
    said = cli(
        "run", "LevyArea-v0", "--agent", "random", "--agent", "dissigucb", "--env-arg", "steps_per_unit=20"
    ).stdout
    caption, header, _, _, second, verdict, *_ = said.splitlines()
    assert "one online pass" in caption
    assert re.split(" {2,}", header)[2:7] == ["median regret (95%)", "mean", "of random", "won", "sign test p"]
    assert re.split(" {2,}", second)[5:7] == ["0 of 10", "0.002"]
    assert verdict.startswith("Lowest median regret: dissigucb. It beat random in 10 of 10 trials: a clear lead")


def test_the_mean_reward_is_shown_where_it_has_a_unit():
    results = compare("IntelLabMeanSim-v0", "random", {"eval_hours": 4}, 2)
    assert results.summary()["mean_reward"][0] == pytest.approx(results.rounds["reward"].mean())
    assert "reward per round" in results._repr_html_()


def test_repeats_of_a_night_count_once():
    def summary(nights, trials):
        results = compare("SleepEDFSim-v0", "random", {"eval_rounds": 9, "data_seed": 0}, trials, nights=nights)
        return results.summary().iloc[0]

    assert np.isnan(summary([(0, 1), (1, 1)], 10)["mean_low"])
    nights = [(subject, 1) for subject in range(6)]
    once, often = (
        compare(
            "SleepEDFSim-v0", partial(Always, arm=2), {"eval_rounds": 60, "data_seed": 0}, n, nights=nights
        ).summary()
        for n in (1, 4)
    )
    assert once["mean_low"].notna().all()
    pd.testing.assert_frame_equal(once.filter(regex="^me"), often.filter(regex="^me"))


def test_the_best_fixed_action_and_the_majority_are_of_the_same_rounds():
    results = compare("SleepEDFSim-v0", "random", {"eval_rounds": 300}, 1)
    rewards = episode(gym.make("SleepEDFSim-v0", eval_rounds=300), int(results.trials["env_seed"][0])).expected
    row = results.summary().iloc[0]
    assert row["best_fixed_regret"] == 300 - rewards.sum(axis=0).max()
    assert row["majority_share"] == rewards.mean(axis=0).max()
    assert row["majority_share_last_200"] == rewards[100:].mean(axis=0).max()


def test_tables_that_the_user_has_sorted_give_the_same_figures():
    results = compare("SleepEDFSim-v0", ["random", "win-stay"], {"eval_rounds": 230}, 3)
    expected, counts = results.summary(), results.confusion("SleepEDFSim-v0", "random")
    actions = results.by_trial("SleepEDFSim-v0", "random", "action")
    results.save("before")
    results = replace(results, trials=results.trials.sort_values("regret"), rounds=results.rounds.sort_values("reward"))
    pd.testing.assert_frame_equal(results.summary(), expected)
    pd.testing.assert_frame_equal(results.confusion("SleepEDFSim-v0", "random"), counts)
    np.testing.assert_array_equal(results.by_trial("SleepEDFSim-v0", "random", "action"), actions)
    results.save("after")
    pd.testing.assert_frame_equal(load_results("after").rounds, load_results("before").rounds)


def test_the_mean_reward_counts_each_round_once_in_trials_of_other_lengths(tmp_path):
    write_night(tmp_path / "mne", [2] * 6, "SC4001")
    write_night(tmp_path / "mne", [1, 1], "SC4011")
    results = compare("SleepEDF-v0", partial(Always, arm=2), {"split": "all"}, nights="local")
    assert results.summary()["mean_reward"][0] == 0.75
