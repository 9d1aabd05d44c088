import pytest

from streamcp import Regime
from streamcp.describe.figures import span
from streamcp.describe.sentences import summarise


def regime(mean=0.0, std=1.0, ar=(), peak=None, rate=None):
    return Regime(mean, std, ar, peak, peak and rate and peak * rate)


def test_kinds_are_told_in_order_in_one_sentence():
    before, after = regime(peak=0.048, rate=1000), regime(5, 2.1, peak=0.061, rate=1000)
    assert (
        summarise(["variance", "spectrum"], {"variance": 2.1}, before, after)
        == "Noise rose 2.1x and the main oscillation moved from 48 Hz to 61 Hz."
    )
    assert summarise(["level", "spectrum", "variance"], {"variance": 2.1}, before, after) == (
        "The level rose from 0.0 to 5.0, the main oscillation moved from 48 Hz to 61 Hz "
        "and noise rose 2.1x."
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (32.08, 30.41, "fell from 32.1 to 30.4"),
        (3.2, 2474.3, "rose from 3 to 2,474"),
        (-0.004, 5, "rose from 0.0 to 5.0"),
        (1e9, 1e9 + 0.5, "rose from 1,000,000,000.00 to 1,000,000,000.50"),
        (2e-9, 5e-9, "rose from 2.0e-09 to 5.0e-09"),
        (1e300, -1e300, "fell from 1.0e+300 to -1.0e+300"),
    ],
)
def test_levels_have_the_digits_that_tell_them_apart(old, new, words):
    assert summarise(["level"], {}, regime(old), regime(new)) == f"The level {words}."


@pytest.mark.parametrize(
    ("ratio", "std", "sentence"),
    [
        (0.5, 0.5, "Noise fell 2.0x."),
        (38.4, 30, "Noise rose 38x."),
        (1e6, 1e6, "Noise rose over 1,000x."),
        (0.5, 1.1, "The unpredictable part fell 2.0x."),
    ],
)
def test_noise(ratio, std, sentence):
    assert summarise(["variance"], {"variance": ratio}, regime(), regime(std=std)) == sentence


@pytest.mark.parametrize(
    ("before", "after", "sentence"),
    [
        (regime(), regime(peak=0.05), "An oscillation appeared at one cycle in 20 samples."),
        (regime(peak=0.25, rate=2), regime(), "The oscillation at 0.50 Hz faded."),
        (regime(peak=0.1, rate=1 / 60), regime(), "The oscillation at one cycle in 10 min faded."),
        (regime(), regime(ar=(0.8,)), "The signal became smoother."),
        (regime(), regime(ar=(-0.8,)), "The signal became more jagged."),
        (regime(peak=0.1), regime(peak=0.101), "The mix of fast and slow movement changed."),
    ],
)
def test_spectra(before, after, sentence):
    assert summarise(["spectrum"], {}, before, after) == sentence


def test_a_sensor_that_sticks_and_recovers():
    live, stuck = regime(20), regime(21.5, 0)
    assert summarise(["variance"], {}, live, stuck) == "The signal stuck at 21.5."
    assert "after holding at 21.5" in summarise(["variance"], {}, stuck, live)
    assert summarise(["level"], {}, stuck, regime(25, 0)) == "The level rose from 21.5 to 25.0."


@pytest.mark.parametrize(("rate", "pace"), [(None, "400 samples"), (10, "40 s"), (1 / 54, "6.0 h")])
def test_a_length_is_in_the_streams_own_time(rate, pace):
    assert span(400, rate) == pace
