from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.cycles.periods import DAY, WEEK, YEAR, Period, as_period, as_periods


@pytest.mark.parametrize(
    ("given", "period"),
    [
        ("1W", Period(WEEK)),
        ("24h", Period(DAY)),
        ("daily", Period(DAY)),
        (timedelta(minutes=90), Period(5400)),
        (np.timedelta64(1500, "ms"), Period(1.5)),
        ("1Y", Period(YEAR)),
        (24, Period(steps=24)),
        ("12", Period(steps=12)),
    ],
)
def test_a_period_is_read_and_its_text_reads_back(given, period):
    assert as_period(given) == period == as_period(str(period))


def test_the_argument_is_none_auto_or_a_list():
    assert as_periods(None) == () and as_periods("auto") == "auto"
    assert as_periods("1D, 1Y") == as_periods(["1D", "24h", "1Y"]) == (Period(DAY), Period(YEAR))


@pytest.mark.parametrize("given", ["", "often", "-1D", 0, True, np.nan, ["auto", "1D"], {}])
def test_what_is_no_period_is_refused(given):
    with pytest.raises(vcapp.InputError, match="cycle"):
        as_periods(given)


def test_the_phase_follows_the_local_clock_and_the_calendar():
    noons = pd.DatetimeIndex(["2024-03-30 12:00", "2024-03-31 12:00"], tz="Europe/Berlin")
    assert Period(DAY).phase(noons).tolist() == [0.5, 0.5]
    np.testing.assert_allclose(Period(WEEK).phase(noons), [5.5 / 7, 6.5 / 7])
    assert Period(YEAR).phase(["2023-01-01", "2024-07-02"]).tolist() == [0, 0.5]
    assert Period(steps=4).phase(["2024-01-01 01:00"], step=3600).tolist() == [0.25]
