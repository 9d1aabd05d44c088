from datetime import datetime, timedelta

import pytest

from streamcp import InputError

VALUES = [5, 2, 7, 1, 8, 3, 9, 4]
MOMENTS = [datetime(2024, 3, 25, 21, 4, 5) + timedelta(hours=n) for n in range(len(VALUES))]


def table(header, cells, separator=";"):
    lines = [f"{cell}{separator}{VALUES[n % len(VALUES)]}" for n, cell in enumerate(cells)]
    return "\n".join([f"{header}{separator}v", *lines, ""])


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.000", "%Y-%m-%d %H:%M:%S,000"),
        *("%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d %H:%M:%S +0000 UTC", "%Y-%m-%d %H:%M:%S:000"),
        *("%Y/%m/%d %H:%M:%S", "%Y.%m.%d %H:%M:%S", "%Y-%m-%d_%H-%M-%S", "%Y:%m:%d %H:%M:%S"),
        *("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M:%S", "%d-%m-%Y %H:%M:%S"),
        *("%d.%m.%Y %H:%M:%S", "%d.%m.%y %H.%M.%S", "%d/%m/%Y, %H:%M:%S", "%y-%m-%d %H:%M:%S"),
        *("%d %b %Y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%B %d, %Y at %I:%M:%S %p", "%d%b%Y:%H:%M:%S"),
        *("%a %b %d %H:%M:%S %Y", "%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S UTC %Y"),
        *("[%d/%b/%Y:%H:%M:%S +0000]", "%d. März %Y %H:%M:%S", "%Y年%m月%d日 %H:%M:%S"),
        *("%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d_%H%M%S", "%Y%m%d %H:%M:%S"),
        *("%Y-%m-%d;%H:%M:%S", "%d/%m/%Y;%H.%M.%S", "%m/%d/%Y;%I:%M:%S %p", "%Y%m%d;%H%M%S"),
        *("%Y-%m-%d 00:00:00;%H:%M:%S", "%d-%b-%y %I.%M.%S.000000 %p", "%Y-%jT%H:%M:%S"),
    ],
)
def test_spellings_of_a_time(load, spelling):
    header = "Date;Time" if ";" in spelling else "Time"
    result = load(table(header, [moment.strftime(spelling) for moment in MOMENTS]))
    assert (result.values, result.first_times) == ({"v": VALUES}, list(map(str, MOMENTS)))


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        ("when", ["2024-03-25T12:00:00+02:00", "2024-03-25T06:01-0400"], ["10:00:00", "10:01:00"]),
        ("when", ["25.03.2024 11:00 CET", "25.03.2024 24:00 CET"], ["10:00:00", "23:00:00"]),
        ("when", ["3/25/2024 12:05 AM", "3/25/2024 12:05 PM"], ["00:05:00", "12:05:00"]),
        ("Date Time, GMT-05:00", ["3/25/2024 5:00", "3/25/2024 5:01"], ["10:00:00", "10:01:00"]),
        ("ts", [1711360800, 1711360801.25], ["10:00:00", "10:00:01.25"]),
        ("ts", [1711360800000, 1711360800001], ["10:00:00", "10:00:00.001"]),
        ("ts", [1711360800000000, 1711360800000001], ["10:00:00", "10:00:00.000001"]),
        ("ts", [1711360800000000000, 1711360800000000001], ["10:00:00", "10:00:00.000000001"]),
        ("MESS_DATUM", [2024032509, 2024032510], ["09:00:00", "10:00:00"]),
        ("x", [1711360800, 1711360860], ["10:00:00", "10:01:00"]),
        ("Date", [45376.25, 45376.5], ["06:00:00", "12:00:00"]),
        ("Time", [45376.4166666667, 45376.4173611111], ["10:00:00", "10:01:00"]),
        ("Date;Hour", ["2024-03-25;9", "2024-03-25;10"], ["09:00:00", "10:00:00"]),
        ("Date;Time", ["2024-03-25;930", "2024-03-25;1000"], ["09:30:00", "10:00:00"]),
        ("Time;Date", ["9:30;2024-03-25", "10:00;2024-03-25"], ["09:30:00", "10:00:00"]),
        ("Year;Month;Day;Hour", ["2024;3;25;9", "2024;3;25;10"], ["09:00:00", "10:00:00"]),
        ("YY;MM;DD;hh;mm", ["2024;03;25;09;00", "2024;03;25;09;30"], ["09:00:00", "09:30:00"]),
        ("year;doy;hour", ["2024;85;930", "2024;85;1000"], ["09:30:00", "10:00:00"]),
        ("uptime;utc", ["1;2024-03-25 09:00", "2;2024-03-25 10:00"], ["09:00:00", "10:00:00"]),
    ],
)
def test_dates_in_utc(load, header, cells, times):
    result = load(table(header, cells))
    assert result.values == {"v": VALUES[:2]}
    assert result.first_times == [f"2024-03-25 {time}" for time in times]


@pytest.mark.parametrize(
    ("header", "cells", "seconds"),
    [
        ("t", [0, 0.5, 1], [0, 0.5, 1]),
        ("Zeit [ms]", ["0", "2,5", "5"], [0, 0.0025, 0.005]),
        ("millis", [1000, 1011, 1020], [1, 1.011, 1.02]),
        ("elapsed_min", [0, 1, 2], [0, 60, 120]),
        ("Dauer (h)", [0, 1, 2], [0, 3600, 7200]),
        ("Time", [45000, 45000.1, 45000.2], [45000, 45000.1, 45000.2]),
        ("Time", ["23:59:59", "00:00:00", "00:00:01.5"], [86399, 86400, 86401.5]),
        ("Time", ["59:59.5", "00:00.0", "00:00.5"], [3599.5, 3600, 3600.5]),
        ("Time", ["23:00:00", "24:00:00", "125:00:00"], [82800, 86400, 450000]),
        ("Time", ["0 days 23:00:00", "1 days 00:00:00"], [82800, 86400]),
        ("Time", ["Jan  1 23:00:00", "Jan  2 00:00:00"], [82800, 86400]),
    ],
)
def test_relative_times_in_seconds(load, header, cells, seconds):
    result = load(table(header, cells))
    assert (result.values, result.first_times) == ({"v": VALUES[: len(cells)]}, seconds)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("response_time", [5, 9, 2, 7, 3]),
        ("T", [20.1, 20.5, 21.7, 22, 24.1]),
        ("Speed (m/s)", [0.1, 0.5, 1.7, 2, 4.1]),
        ("energy", [100, 104, 111, 112, 131]),
        ("min", [4, 9, 2, 7, 3]),
        ("hr", [61, 64, 59, 70, 66]),
        ("I", [4, 9, 2, 7, 3]),
    ],
)
def test_measurements_that_resemble_times_or_counters(load, name, cells):
    result = load(table(name, cells))
    assert (result.values[name], result.first_times) == (cells, [])


def test_ambiguous_dates_are_refused_until_the_order_is_given(load):
    text = table("when", ["03/04/2024 10:00", "03/04/2024 10:01"])
    with pytest.raises(InputError, match=r"'03/04/2024' in when is ambiguous.*--date-order dmy"):
        load(text)
    assert load(text, date_order="dmy").first_times[0] == "2024-04-03 10:00:00"
    assert load(text, date_order="mdy").first_times[0] == "2024-03-04 10:00:00"


def test_a_few_daily_dates_could_be_monthly_ones(load):
    with pytest.raises(InputError, match="ambiguous"):
        load(table("when", [f"0{day}/04/2024" for day in range(1, 9)]))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_passing_midnight_shows_the_order(load, spelling):
    moments = [datetime(2024, 4, 3, 20) + timedelta(hours=n) for n in range(8)]
    result = load(table("when", [moment.strftime(spelling) for moment in moments]))
    assert result.first_times == list(map(str, moments))
    assert "--date-order" in result.notes


def test_a_date_far_down_the_file_settles_the_order(load, small_chunks):
    cells = ["03/04/2024 10:00"] * 600 + ["03/14/2024 10:00"]
    assert load(table("when", cells)).first_times[0] == "2024-03-04 10:00:00"


def test_a_zone_follows_the_hour_that_autumn_repeats(load):
    cells = [
        f"2024-10-27 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    ]
    times = load(table("time", cells), time_zone="Europe/Berlin").first_times
    start = datetime(2024, 10, 26, 23, 30)
    assert times == [str(start + timedelta(minutes=30 * n)) for n in range(6)]


def test_times_can_be_described(load):
    text = table("code", ["25032024 1004", "25032024 1005"])
    assert load(text, time_format="%d%m%Y %H%M").first_times[1] == "2024-03-25 10:05:00"
    assert load(table("tick", [0, 7]), time_column="Tick", time_unit="ms").first_times == [0, 0.007]
    with pytest.raises(InputError, match="'25032024 1004' in code can't be read as a time"):
        load(text, time_column="code")
    with pytest.raises(InputError, match="no column 'tock'; its columns are code, v"):
        load(text, time_column="tock")


def test_a_row_with_a_broken_time_keeps_its_values(load):
    cells = ["2024-03-25 10:00", "2024-13-45 10:01", "", "2024-03-25 10:03", "2024-03-25 10:04"]
    result = load(table("time", cells))
    assert result.values == {"v": VALUES[:5]}
    assert result.first_times[1:4] == [None, None, "2024-03-25 10:03:00"]
    assert "Kept 2 rows without a time" in result.notes


def test_times_that_cant_be_read_are_mentioned_with_the_flag(load):
    result = load(table("time", [f"week 13 shift {n}" for n in range(8)]))
    assert (result.values, result.first_times) == ({"v": VALUES}, [])
    assert "'week 13 shift 0' in time can't be read" in result.notes
    assert "--time-format" in result.notes


def test_two_parts_are_hours_and_minutes_unless_the_unit_is_seconds(load):
    text = table("time", ["9:58", "9:59", "10:00", "10:01"])
    guessed = load(text)
    assert guessed.first_times == [35_880, 35_940, 36_000, 36_060]
    assert "--time-unit s" in guessed.notes
    assert load(text, time_unit="s").first_times == [598, 599, 600, 601]


def test_labviews_seconds_count_from_1904(load):
    counts = [(moment - datetime(1904, 1, 1)).total_seconds() for moment in MOMENTS]
    result = load(table("Time", counts))
    assert result.first_times == list(map(str, MOMENTS))
    assert "1904" in result.notes
    assert load(table("Time", counts), time_unit="s").first_times[0].startswith("2090")
