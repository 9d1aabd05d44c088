import math

import numpy as np
import pytest

from streamcp import InputError, segment
from streamcp.offline.published.cusum import contrasts, strongest_split
from streamcp.offline.published.wbs import LONGEST, periodograms
from tests.offline.signals import ar, louder


def cusum(power, left):
    n = len(power)
    early = math.sqrt((n - left) / (n * left)) * sum(power[:left])
    late = math.sqrt(left / (n * (n - left))) * sum(power[left:])
    return abs(early - late) / np.mean(power)


def test_periodograms_are_squared_haar_coefficients():
    values = ar([0.5], 50)
    for scale, power in enumerate(periodograms(values, 3)):
        wavelet = np.repeat([1, -1], 2**scale) / math.sqrt(2 ** (scale + 1))
        assert power == pytest.approx(np.correlate(values, wavelet)[:43] ** 2)


def test_contrasts_follow_the_formula():
    power = ar([], 30) ** 2
    assert contrasts(power) == pytest.approx([cusum(power, left) for left in range(1, 30)])


@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_agrees_with_trying_every_split(seed):
    rng = np.random.default_rng(seed)
    power = rng.normal(size=(3, 80)) ** 2
    thresholds, margins = np.array([1.0, 1.5, 2.0]), np.array([2, 8, 20])
    firsts = rng.integers(0, 40, 10)
    lasts = firsts + rng.integers(4, 40, 10)
    strength, at = max(
        (
            sum(
                value
                for row, threshold, margin in zip(power, thresholds, margins, strict=True)
                if a + 1 >= margin and (value := cusum(row[a:b], left)) > threshold
            ),
            a + left,
        )
        for a, b in zip(firsts, lasts, strict=True)
        for left in range((b - a) // 4, math.ceil(0.75 * (b - a)))
    )
    found = strongest_split(power, thresholds, margins, firsts, lasts, np.full(10, 0.75))
    assert found == pytest.approx((at, strength))


def test_the_seed_decides_the_intervals():
    first, again, other = (segment(louder(), "wbs", seed=seed).candidates for seed in (1, 1, 2))
    assert first == again != other


def test_random_intervals_find_short_bursts_that_binary_segmentation_misses():
    def finds_both_ends(seed, **options):
        values = ar([], 4000, seed)
        values[2000:2150] *= 1.8
        found = [change.index for change in segment(values, "wbs", **options).changes]
        return all(any(abs(index - end) <= 100 for index in found) for end in (2000, 2150))

    # About 95% and 55% of the runs.
    wild = sum(finds_both_ends(seed) for seed in range(30))
    plain = sum(finds_both_ends(seed, intervals=1) for seed in range(30))
    assert wild >= 22
    assert wild > plain + 1


def test_a_series_past_the_limit_is_refused():
    with pytest.raises(InputError, match="at most 1,000,000 samples"):
        segment(ar([], LONGEST + 1), "wbs")
