from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from buswarden.errors import InputError
from buswarden.messages.ticks import tick_of, ticks_of, time_of
from buswarden.recordings import table as table_module
from support.bench import bench_document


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
        "2024-03-14 14:05:09 CET",
        "Thu Mar 14 09:05:09 EDT 2024",
        "2024-03-14 09:05:09 America/New_York",
        "2024-03-14T14:05:09+01:00[Europe/Berlin]",
        "Thu Mar 14 2024 14:05:09 GMT+0100 (Central European Standard Time)",
        "1710421509000",
        "1710421509000000",
        "1710421509000000000",
    ],
)
def test_dates_in_the_usual_spellings(read, stamp):
    assert times(read, stamp) == [epoch(2024, 3, 14, 13, 5, 9)]


@pytest.mark.parametrize("stamp", ["2024-13-14 10:00:00", "2024-03-14 10:61:00", "2024-03-14 10:00:00 XYZ"])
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


@pytest.mark.parametrize(
    "text",
    [
        "Date,today\nStep time,Total Time (s),time,amps\n0,7,1,2\n",
        "total_time,channel,value\n7,amps,2\n",
        '{"Total Time": 7, "time": 1, "amps": 2}',
    ],
)
def test_the_time_column_can_be_named(read, text):
    assert read(text, time_column="Total Time")[0] == [(7, {"amps": 2})]


@pytest.mark.parametrize("given", [None, "Totl Time"])
def test_the_error_for_a_missing_time_suggests_a_column(read, given):
    with pytest.raises(InputError, match='try --time-column "Total Time"'):
        read("Total Time,amps\n7,2\n", time_column=given)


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


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    "wild",
    [
        {0: -1.7e9, 1: -1.7e9, 40: -1.7e9, 99: -1.7e9},
        {20: 5 * 3600, 21: 2 * 3600, 70: 3600},
        dict.fromkeys(range(30, 42), 7200) | {60: -7200, 61: -7200, 98: 3e8},
    ],
)
def test_a_few_rows_with_wild_dates_cost_only_themselves(read, monkeypatch, wild, way):
    monkeypatch.setattr(table_module, "_BLOCK_ROWS", 7)
    true = [1.7e9 + 60 * row for row in range(100)]
    stamps = [datetime.fromtimestamp(time + wild.get(row, 0), UTC) for row, time in enumerate(true)]
    frames, notes = read("time,amps\n" + "".join(f"{stamp},1\n" for stamp in stamps[::way]))
    assert [time for time, _ in frames] == [time for row, time in enumerate(true) if row not in wild]
    assert f"{len(wild)} rows dated far from the rows nearby left out" in notes


def test_short_groups_gaps_and_shuffled_rows_are_not_wild(read):
    hours = [1.7e9 + 3600 * row for row in range(99)]
    groups = ("BOX.S1.STATE", hours[:4]), ("amps", hours), ("BOX.S1.VIN", hours[1:3])
    text = "".join(f"{time},{name},1\n" for name, some in groups for time in some)
    assert sum(len(values) for _, values in read("time,channel,value\n" + text)[0]) == 105
    assert times(read, *np.random.default_rng(1).permutation(hours)) == hours
    assert times(read, *hours, hours[-1] + 1e7) == [*hours, hours[-1] + 1e7]


@pytest.mark.parametrize("order", [range(9, 0, -1), [0, 90, 91, 1, 92, 93, 2, 94, 95, 3, 96, 97, 4]])
def test_rows_newest_first_or_in_no_order_are_sorted(read, order):
    assert times(read, *order) == sorted(order)


@pytest.mark.parametrize(("step", "period"), [(1, 1), (10, 1), (900, 900), (21_600, 21_600)])
def test_a_spreadsheets_serial_days_are_dates(read, step, period):
    rows = "".join(f"{45365.5 + row * step / 86_400:.8f},1\n" for row in range(9))
    frames, notes = read("time,amps\n" + rows, bench_document() | {"period": period})
    assert [time for time, _ in frames] == [epoch(2024, 3, 14, 12) + row * step for row in range(9)]
    assert "spreadsheet's days" in notes


def test_serial_days_may_follow_dates_written_out(read):
    serials = (f"{45365.5 + row / 86_400:.8f}" for row in range(1, 9))
    assert times(read, "2024-03-14 12:00:00", *serials) == [
        epoch(2024, 3, 14, 12, 0, row) for row in range(9)
    ]


def test_seconds_that_only_look_like_days_stay_seconds(read):
    assert times(read, *(45365 + row / 1000 for row in range(9))) == [45365]
    assert times(read, 45365.5, 45365.50001, time_unit="s") == [45365.5]
    assert times(read, *(f"12:36:05.{row * 11:06}" for row in range(9))) == [45365]


def test_a_units_own_time_is_counted_as_the_rows_is(read):
    frames, _ = read("time,amps,BAT.TIME\n1710421509000,1,1710421508000\n")
    assert frames == [(1710421509, {"amps": 1, "BAT.TIME": 1710421508})]


def local_times(day, step):
    """Six hours around a change of the clocks: as Berlin's clocks showed them, and in UTC."""
    utc = [epoch(*day, 22) + seconds for seconds in range(0, 6 * 3600, step)]
    return [
        f"{datetime.fromtimestamp(time, ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M:%S}" for time in utc
    ], utc


@pytest.mark.parametrize("step", [60, 900, 3600])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("day", [(2025, 10, 25), (2025, 3, 29)])
def test_a_zone_gives_true_times_through_a_change_of_the_clocks(read, day, step, way):
    stamps, utc = local_times(day, step)
    assert times(read, *stamps[::way], zone="europe/berlin") == utc


@pytest.mark.parametrize("step", [60, 900, 3600])
def test_the_repeated_hour_is_recognised_without_a_zone(read, step):
    stamps, utc = local_times((2025, 10, 25), step)
    assert times(read, *stamps) == [time + 7200 for time in utc]


def test_a_channel_too_sparse_to_show_the_repeated_hour_is_moved_with_the_others(read):
    stamps, utc = local_times((2025, 10, 25), 900)
    rows = [f"{stamps[0]},BOX.S1.STATE,0", f"{stamps[-1]},BOX.S1.STATE,1", *(f"{t},amps,2" for t in stamps)]
    frames, notes = read("time,channel,value\n" + "\n".join(rows))
    assert frames[-1] == (utc[-1] + 7200, {"BOX.S1.STATE": 1, "amps": 2})
    assert "2025-10-26 02:00 comes twice" in notes


def test_an_abbreviation_that_zones_share_is_noted_and_can_be_settled(read):
    assert "CST was read as UTC-6" in read("time,amps\n2024-01-14 08:00:00 CST,1\n")[1]
    assert times(read, "2024-01-14 08:00:00 CST", zone="Asia/Shanghai") == [epoch(2024, 1, 14)]
    with pytest.raises(InputError, match="try one such as Europe/Berlin"):
        times(read, 0, zone="Berlin")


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
