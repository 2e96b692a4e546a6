"""ForecastUCB's parts: the history of a series, its forecaster, and the payoff model."""
