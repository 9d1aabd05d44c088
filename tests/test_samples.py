import math
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from streamcp import InputError
from streamcp.samples import as_time, as_times, as_value, as_values, time_of

NOON = datetime(2026, 3, 1, 12, 0, 0, 123_456)
IN_UTC = NOON.replace(tzinfo=UTC)


@pytest.mark.parametrize("one", [1, True, np.float32(1), np.uint8(1), Decimal(1), Fraction(1)])
def test_any_real_number_is_a_sample(one):
    assert as_value(one) == 1
    assert as_values([one, None])[0] == 1


@pytest.mark.parametrize("absent", [None, math.nan, pd.NA, np.ma.masked, 10**400], ids=type)
def test_an_absent_sample_is_nan(absent):
    assert math.isnan(as_value(absent))
    assert math.isnan(as_values([None, absent])[1])


@pytest.mark.parametrize("wrong", ["1.5", b"1", 1j, np.complex64(1j), [1], {}, NOON])
def test_anything_else_is_refused(wrong):
    with pytest.raises(InputError, match="real number"):
        as_value(wrong)
    with pytest.raises(InputError):
        as_values([1.0, wrong])


@pytest.mark.parametrize("wrong", [1.5, None, "123", [[1, 2], [3]], np.zeros((5, 1)), {1: 2}])
def test_values_must_be_flat(wrong):
    with pytest.raises(InputError, match="1-D"):
        as_values(wrong)


@pytest.mark.parametrize(
    ("given", "returned"),
    [
        (NOON, NOON),
        (IN_UTC.astimezone(timezone(timedelta(hours=-5))), IN_UTC),
        ("2026-03-01T13:00:00.123456+01:00", IN_UTC),
        ("2026-03-01T12:00:00.123456Z", IN_UTC),
        (pd.Timestamp(IN_UTC), IN_UTC),
        (np.datetime64(NOON), NOON),
        (np.datetime64(NOON, "ns"), NOON),
        (np.datetime64("1931-05-02T01:02:03.000004", "ns"), datetime(1931, 5, 2, 1, 2, 3, 4)),
        (np.datetime64("2026-03"), datetime(2026, 3, 1)),
        (date(2026, 3, 1), datetime(2026, 3, 1)),
        (timedelta(minutes=1.5), 90.0),
        (np.timedelta64(1500, "ms"), 1.5),
        (np.float32(0.5), 0.5),
        (-1.25, -1.25),
        (1_772_366_400, 1_772_366_400),
    ],
)
def test_a_time_comes_back_the_same_alone_or_in_a_list(given, returned):
    seconds, kind = as_time(given)
    assert (time_of(seconds, kind), type(time_of(seconds, kind))) == (returned, type(returned))
    together, their_kind = as_times([given], 1)
    assert (together.tolist(), their_kind) == ([seconds], kind)


def test_every_microsecond_survives():
    micros = np.random.default_rng(0).integers(0, 4 * 10**15, 2000).astype("M8[us]")
    seconds, kind = as_times(micros.astype("M8[ns]"), 2000)
    assert [time_of(second, kind) for second in seconds] == micros.tolist()
    assert [as_time(time)[0] for time in micros.tolist()] == seconds.tolist()


@pytest.mark.parametrize("absent", [None, math.nan, math.inf, pd.NaT, np.datetime64("NaT", "ns")])
def test_an_absent_time_is_none(absent):
    assert time_of(*as_time(absent)) is None
    assert as_times([absent], 1)[1] is None


@pytest.mark.parametrize("wrong", ["yesterday", b"1", 1j, [1], np.array([1.0, 2.0])])
def test_a_wrong_time_is_refused(wrong):
    with pytest.raises(InputError, match="times must be"):
        as_time(wrong)


def test_dates_and_numbers_do_not_mix():
    with pytest.raises(InputError, match="all dates or all numbers"):
        as_times([NOON, 1.0], 2)
