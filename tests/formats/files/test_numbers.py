import pytest

from streamcp import InputError


def column(cells, separator="\t"):
    return "".join(f"{n}{separator}{cell}\n" for n, cell in [("t", "v"), *enumerate(cells)])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "987.25", "1,000,000"], [1234.5, 987.25, 1e6]),
        (["1.234,5", "987,25", "1.000"], [1234.5, 987.25, 1000]),
        (["1 234,5", "1\u00a0000", "2\u202f000,5"], [1234.5, 1000, 2000.5]),
        (["1'234.5", "12"], [1234.5, 12]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["1,012", "987", "993"], [1012, 987, 993]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.125", "999", "1.250"], [1.125, 999, 1.25]),
        (["1,5E-3", "\u22122,5", "+3"], [0.0015, -2.5, 3]),
        (["1.5D+02", "\uff11\uff12", ".5"], [150, 12, 0.5]),
        (["(1.50)", "2.25-", "3"], [-1.5, -2.25, 3]),
        (["45%", "46 %", "47"], [45, 46, 47]),
        (["$1,200.50", "$3.00"], [1200.5, 3]),
        (["900 W", "950 W", "1.2 kW"], [900, 950, None]),
        (["900", "950", "1.2k"], [900, 950, None]),
        (["5 mV", "6 mV", "7 MV"], [5, 6, None]),
        (["on", "OFF", "True", "false"], [1, 0, 1, 0]),
        (["1", "NA", "unavailable", "#DIV/0!", "-", "null", "2"], [1, *[None] * 5, 2]),
        (["1.5 # calibrated", "2", "3"], [1.5, 2, 3]),
    ],
)
def test_spellings_of_a_number(load, cells, values):
    assert load(column(cells)).values == {"v": values}


@pytest.mark.parametrize("cells", [["1,234", "2,345"], ["1.012", "987", "993"]])
def test_a_mark_that_could_be_either_is_refused(load, cells):
    with pytest.raises(InputError, match=f"'{cells[0]}' may have a decimal mark.*--decimal"):
        load(column(cells))
    readings = {load(column(cells), decimal=mark).values["v"][0] for mark in ".,"}
    assert max(readings) == pytest.approx(1000 * min(readings))


def test_the_rest_of_the_file_settles_a_mark(load):
    assert load("a\tb\n1,234\t0,5\n2,345\t0,25\n").values["a"] == [1.234, 2.345]
    assert load("a\tb\n1,234\t0.5\n2,345\t0.25\n").values["a"] == [1234, 2345]
    assert load("a;b\n1.234;0,5\n2.345;0,25\n").values["a"] == [1234, 2345]


def test_a_decimal_comma_that_first_appears_late(load, small_chunks):
    assert load(column(["7", "3"] * 500 + ["2,5"])).values["v"][-2:] == [3, 2.5]


def test_words_among_numbers_are_missing_and_counted(load):
    result = load(column(["1", "about 2", "3", "OVER", "5"]))
    assert result.values == {"v": [1, None, 3, None, 5]}
    assert "Took 2 cells of v as missing: not a number ('about 2')" in result.notes


def test_a_named_sentinel_is_missing_however_it_is_spelled(load):
    text = column(["1,5", "-200", "-200,0", "OVER", "2"])
    assert "--missing=-200" in load(text).notes
    result = load(text, missing=[-200, "over"])
    assert (result.values, result.notes) == ({"v": [1.5, None, None, None, 2]}, "")


def test_a_mark_for_no_reading_is_named_in_every_column(load):
    rows = [
        f"{-9999 if row == 5 else 20 + row % 3},{-9999 if row == 9 else row % 7}"
        for row in range(40)
    ]
    assert "-9999 in heat, flow looks like" in load("\n".join(["heat,flow", *rows])).notes
