import numpy as np
import pandas as pd
import pytest

from vcapp import InputError, as_trace
from vcapp.errors import TraceWarning

pytestmark = pytest.mark.filterwarnings("error::vcapp.errors.TraceWarning")


def gaps(times, **options):
    return as_trace({"when": list(times)}, **options).gap.values.tolist()


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S +0200 CEST",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%d %I:%M:%S %p",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%Y, %I:%M:%S\u202f%p",
        "%d-%b-%Y %H:%M:%S",
        "%d-%b-%y %H:%M",
        "%d %B %Y %H:%M",
        "%B %d, %Y %I:%M %p",
        "%b %d, %Y %H:%M:%S.%f CEST",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S PDT %Y",
        "[%d/%b/%Y:%H:%M:%S +0200]",
        "%b %d %H:%M:%S",
    ],
)
def test_spellings(layout):
    times = pd.Timestamp("2024-05-31 11:58") + pd.to_timedelta([0, 3, 70, 730], unit="min")
    assert gaps(times.strftime(layout)) == [180, 4020, 39600]


def test_times_of_day_on_a_twelve_hour_clock():
    assert gaps(["11:59:58 AM", "12:00:01 PM", "11:59:59 PM", "12:00:01 AM"]) == [3, 43198, 2]


def test_syslog_dates_cross_new_year():
    assert gaps(["Dec 31 23:59:58", "Jan  1 00:00:01", "Jan  1 00:00:02"]) == [3, 1]


@pytest.mark.parametrize("start", ["2024-10-26 23:30", "2024-03-31 00:10"])
def test_a_clock_change(start):
    steps = np.random.default_rng(0).integers(1, 300, 100)
    instants = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(steps.cumsum(), unit="s")
    local, expected = instants.tz_convert("Europe/Berlin"), steps[1:].tolist()
    for zone in "%z", " %Z":
        assert gaps(local.strftime("%Y-%m-%d %H:%M:%S" + zone)) == expected
    for naive in local.tz_localize(None), local.strftime("%d.%m.%Y %H:%M:%S"):
        assert gaps(naive, time_zone="Europe/Berlin") == expected
        with pytest.warns(TraceWarning) as caught:
            gaps(naive)
        assert "--time-zone" in str(caught[0].message)


def test_a_wrong_zone_is_refused():
    times = ["2024-03-31 01:00:00", "2024-03-31 02:30:00", "2024-03-31 02:31:00"]
    with pytest.raises(InputError, match="no time zone 'Berlin'"):
        gaps(times, time_zone="Berlin")
    with pytest.raises(InputError, match=r"02:30:00 .* skipped by the clocks"):
        gaps(times, time_zone="Europe/Berlin")


def test_an_option_settles_day_and_month():
    times = ["01/02/2024 10:00", "01/03/2024 10:00", "01/03/2024 10:01"]
    with pytest.warns(TraceWarning, match="month first.*--day-first"):
        assert gaps(times) == gaps(times, day_first=False) == [86_400, 60]
    assert gaps(times, day_first=True) == [29 * 86_400, 60]
