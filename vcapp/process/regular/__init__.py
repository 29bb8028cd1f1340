"""Regular series: their step and seasons, and forecasts, imputations and likelihoods."""
