"""ForecastUCB's models against their formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sigbandit_agents.models.forecasting import autoregression, censoring
from sigbandit_agents.models.forecasting.autoregression import Autoregression, exponential_means, find_season
from sigbandit_agents.models.forecasting.forecaster import Forecaster
from sigbandit_agents.models.forecasting.known_effects import AddedEffects, MultipliedEffects


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def autoregressive(slopes):
    noise, values = np.random.default_rng(0).standard_normal(len(slopes)), [0.0]
    for slope, shock in zip(slopes, noise, strict=True):
        values.append(slope * values[-1] + shock)
    return np.array(values)[:, None]


def slope_on_last_value(model, series):
    raised, none = np.vstack([series[:-1], series[-1:] + 1]), np.zeros((len(series), 0))
    return (model.predict(raised, none, 1).centre - model.predict(series, none, 1).centre)[0]


@pytest.mark.parametrize("step", [1, 3])
def test_exponential_means_are_those_of_pandas(step, rng):
    series = rng.standard_normal((30, 2))
    ours = exponential_means(series, 2, step, 0.8, np.zeros((32, 2)))
    for first in range(step):
        np.testing.assert_allclose(ours[2 + first :: step], pd.DataFrame(series[first::step]).ewm(alpha=0.2).mean())


def test_the_regression_finds_an_autoregressions_slope_and_weights_recent_rows_most(monkeypatch):
    monkeypatch.setattr(autoregression, "find_season", lambda *_: 0)
    model, steady, changed = (
        Autoregression(1, 0),
        autoregressive([0.6] * 1000),
        autoregressive([-0.5] * 2000 + [0.5] * 2000),
    )
    model.fit(steady, np.zeros((1001, 0)), 1)
    assert slope_on_last_value(model, steady) == pytest.approx(0.6, abs=0.08)
    model.fit(changed, np.zeros((4001, 0)), 1)
    assert slope_on_last_value(model, changed) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("season", [5, 24])
def test_the_season_is_found_and_not_a_multiple_of_it(season, rng):
    assert (
        find_season((np.resize(rng.standard_normal(season), 600) + 0.3 * rng.standard_normal(600))[:, None], 1)
        == season
    )


def test_the_quantiles_of_independent_values_are_their_distributions(rng):
    rows, levels, forecaster = rng.normal(100, 10, (1000, 1)), np.array([0.1, 0.5, 0.9]), Forecaster(1, 1)
    forecaster.fit(rows, 1)
    forecasts = np.array([forecaster.quantiles(rows[:end], 1, levels)[:, 0] for end in range(400, 1000)])
    np.testing.assert_allclose(forecasts.mean(axis=0), stats.norm.ppf(levels, 100, 10), atol=1.5)


@pytest.mark.parametrize(("sales", "run"), [(90, 1), (100, 1), (115, 4)])
def test_lost_demand_is_the_mean_of_a_truncated_normal(sales, run):
    deviation = 5 * (1 + stats.norm.cdf(sales, 100, 5) * (2.6 * run**0.5 - 1))
    sold_out = np.arange(10) >= 10 - run
    expected = stats.truncnorm.mean((sales - 100) / deviation, np.inf, 100, deviation) - sales
    assert censoring.lost_demand(np.full(10, sales), sold_out, np.array([95, 100])) == pytest.approx(expected)


def test_lost_demand_is_bounded():
    assert censoring.lost_demand(np.full(10, 20), np.ones(10), np.array([500, 900])) == 10


def test_multiplied_effects_are_recovered_beside_a_season_and_a_trend(rng):
    offer, shut = rng.random(801) < 0.15, rng.random(801) < 0.04
    usual = np.resize([20, 22, 21, 25, 40, 55, 30], 801) * np.linspace(2, 6, 801)
    demand = rng.poisson(usual * np.where(offer, 1.8, 1) * ~shut)[:-1, None].astype(float)
    effects, known = MultipliedEffects(3, 1), np.column_stack([offer, shut, np.ones(801)])[1:].astype(float)
    effects.fit(demand, known)
    assert np.exp(effects.coefficients[:, 0]) == pytest.approx([1.8, 0, 1], abs=0.06)
    ordinary = effects.removed(demand, known)[:, 0] / usual[:-1]
    assert [ordinary[flag[:-1]].mean() for flag in (offer, shut)] == pytest.approx([1, 1.1], abs=0.15)


def test_added_effects_are_recovered(rng):
    known, slopes = rng.standard_normal((501, 2)), np.array([[3, 0, -1], [0, 2, 0]])
    effects, values = AddedEffects(2, 3), (50 + known @ slopes + rng.standard_normal((501, 3)))[:-1]
    effects.fit(values, known[1:])
    np.testing.assert_allclose(effects.coefficients, slopes, atol=0.15)
    assert effects.removed(values, known[1:])[1:].std(axis=0) == pytest.approx(1, abs=0.1)
