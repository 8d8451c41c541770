from datetime import UTC, datetime

import numpy as np
import pytest

from buswarden.errors import InputError
from buswarden.messages.ticks import tick_of, ticks_of, time_of


def epoch(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def times(read, *stamps, **options):
    frames, _ = read("time;amps\n" + "".join(f"{stamp};1\n" for stamp in stamps), **options)
    return [time for time, _ in frames]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-14T13:05:09",
        "2024-03-14 13:05:09.000Z",
        "2024-03-14 15:05:09+02:00",
        "2024-03-14T07:35:09-0530",
        "2024/3/14 13:05:09 UTC",
        "2024-074T13:05:09",
        "2024:074:13:05:09",
        "20240314T130509Z",
        "14.03.2024 13:05:09,0",
        "14/03/24 13:05:09",
        "3/14/2024 1:05:09 PM",
        "14-Mar-2024 13:05:09",
        "March 14, 2024 1:05:09 pm",
        "Thu, 14 Mar 2024 13:05:09 GMT",
        "Thu Mar 14 13:05:09 2024",
    ],
)
def test_dates_in_the_usual_spellings(read, stamp):
    assert times(read, stamp) == [epoch(2024, 3, 14, 13, 5, 9)]


@pytest.mark.parametrize("stamp", ["2024-13-14 10:00:00", "2024-03-14 10:61:00", "2024-03-14 10:00:00 CET"])
def test_an_impossible_date_or_an_unknown_zone_is_refused(read, stamp):
    with pytest.raises(InputError, match="line 2"):
        times(read, stamp)


def test_day_and_month_are_never_guessed(read):
    with pytest.raises(InputError, match="--date-order"):
        times(read, "01/02/2024 10:00:00")
    assert times(read, "01/02/2024 10:00:00", date_order="mdy") == [epoch(2024, 1, 2, 10)]


@pytest.mark.parametrize(
    ("later", "first"), [("02/02/2024", (2, 1)), ("01/03/2024", (1, 2)), ("01/20/2024", (1, 2))]
)
def test_a_later_row_can_settle_day_and_month(read, later, first):
    assert times(read, "01/02/2024 23:00:00", f"{later} 01:00:00")[0] == epoch(2024, *first, 23)


def test_a_time_of_day_runs_on_past_midnight(read):
    frames, _ = read("time,amps,BAT.TIME\n23:59:59,1,23:59:59\n00:00:01,1,23:59:59\n")
    assert [(time, values["BAT.TIME"]) for time, values in frames] == [(86399, 86399), (86401, 86399)]


def test_date_and_time_in_columns_of_their_own(read):
    assert read("Date,Time,amps\n14.03.2024,13:05:09,1\n")[0] == [(epoch(2024, 3, 14, 13, 5, 9), {"amps": 1})]


def test_samples_join_the_nearest_tick_and_the_last_wins(read):
    frames, _ = read("time,amps,BOX.S1.VIN\n0.1,1,24\n0.2,2,\n0.3,3,\n-0.1,4,\n9,,\n")
    assert frames == [(0, {"amps": 4, "BOX.S1.VIN": 24}), (0.5, {"amps": 3}), (9, {})]


def test_a_lone_row_from_long_before_is_left_out_and_reported(read):
    frames, notes = read("time,amps\n50,1\n0,2\n51,3\n")
    assert frames == [(50, {"amps": 1}), (51, {"amps": 3})]
    assert "1 row too far out of order left out (first: line 3)" in notes


def test_a_restarted_clock_is_followed_and_reported(read):
    frames, notes = read("time,amps\n0,1\n50,2\n51,3\n0,4\n1,5\n")
    assert [(time, values["amps"]) for time, values in frames] == [(0, 1), (50, 2), (51, 3), (0, 4), (1, 5)]
    assert "clock restart (first: line 5)" in notes


@pytest.mark.parametrize("order", [range(9, 0, -1), [0, 90, 91, 1, 92, 93, 2, 94, 95, 3, 96, 97, 4]])
def test_rows_newest_first_or_in_no_order_are_refused(read, order):
    with pytest.raises(InputError, match="sort the rows"):
        times(read, *order)


def test_rows_far_from_the_period_are_reported(read):
    assert "rows are 500 s apart" in read("time,amps\n0,1\n500,1\n1000,1\n")[1]


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_samples_halfway_between_ticks_each_get_their_own(start):
    halves = [float(f"{start + step / 10 + 0.05:.2f}") for step in range(200)]
    expected = list(range(start * 10 + 1, start * 10 + 201))
    assert [tick_of(time, 0.1) for time in halves] == expected
    assert ticks_of(np.array(halves), 0.1).tolist() == expected


def test_a_ticks_time_has_no_float_dust():
    assert [time_of(tick, 0.1) for tick in (3, -7, 17_000_000_003)] == [0.3, -0.7, 1_700_000_000.3]
