import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.stats import chi2, false_discovery_control, kstest

from streamcp import segment
from streamcp.offline.published.discrimination import discriminate
from streamcp.offline.published.mcp2 import benjamini_hochberg, wright
from streamcp.offline.series import Series
from tests.offline.signals import ar, louder
from tools.paper_models import simulations


def noise(parts, order):
    """The paper's estimator, from parts that are already mean-corrected."""
    c = [sum(x[j:] @ x[: len(x) - j] for x in parts) for j in range(order + 1)]
    explained = solve_toeplitz(c[:-1], c[1:]) @ c[1:] if order else 0
    return (c[0] - explained) / sum(map(len, parts))


def statistic(x, y, pooled, orders):
    common = noise(pooled, orders[2])
    return sum(
        len(side) * np.log(common / noise([side - side.mean()], order))
        for side, order in zip((x, y), orders, strict=False)
    )


@pytest.fixture
def sides():
    x, y = ar([0.5], 150, 1), 1 + ar([0.3, 0, 0, -0.6], 250, 2)
    return x, y, Series(np.r_[x, y], np.arange(400), np.arange(400), unit=1, floor=0)


def test_statistic_follows_the_paper(sides):
    x, y, series = sides
    expected = statistic(x, y, [x - x.mean(), y - y.mean()], (5, 5, 5))
    found = discriminate(series, (0, 150, 400), 5, bic=False, mean_shift=False)
    assert found == pytest.approx((expected, 6))


def test_counting_the_mean_pools_it_and_adds_a_degree_of_freedom(sides):
    x, y, series = sides
    mean = series.values.mean()
    expected = statistic(x, y, [x - mean, y - mean], (5, 5, 5))
    found = discriminate(series, (0, 150, 400), 5, bic=False, mean_shift=True)
    assert found == pytest.approx((expected, 7))


def test_bic_gives_each_model_its_own_order(sides):
    x, y, series = sides
    pooled = [x - x.mean(), y - y.mean()]

    def best(parts):
        n = sum(map(len, parts))
        return min(range(9), key=lambda p: n * np.log(noise(parts, p)) + p * np.log(n))

    orders = best(pooled[:1]), best(pooled[1:]), best(pooled)
    assert orders[0] != orders[1]
    expected = statistic(x, y, pooled, orders), orders[0] + orders[1] - orders[2] + 1
    assert discriminate(series, (0, 150, 400), 8, bic=True, mean_shift=False) == pytest.approx(
        expected
    )


def test_p_values_are_uniform_at_a_place_chosen_beforehand():
    series = [Series.of(ar([0.5], 1000, seed)) for seed in range(600)]
    tests = [discriminate(s, (0, 400, 1000), 6, bic=False, mean_shift=False) for s in series]
    assert kstest([chi2.sf(*test) for test in tests], "uniform").pvalue > 1e-4


def test_adjustments():
    p = np.random.default_rng(0).random(12) ** 3
    assert np.exp(benjamini_hochberg(np.log(p))) == pytest.approx(false_discovery_control(p))
    assert np.exp(wright(np.log(p))) == pytest.approx(np.minimum(12 * p, 1))


def test_the_working_is_shown():
    result = segment(louder(), "mcp2-wright", alpha=0.01)
    h = result.options["window"]
    assert h == int(2 * np.log(1600) ** 2)
    assert np.flatnonzero(np.isfinite(result.scan)).tolist() == list(range(h, 1600 - h + 1))
    assert len(result.candidates) > len(result.changes) > 0
    for candidate in result.candidates:
        at = candidate.index
        assert result.scan[at] == np.nanmax(result.scan[at - h : at + h + 1])
        bonferroni = min(1, candidate.p_value * len(result.candidates))
        assert candidate.adjusted_p_value == pytest.approx(bonferroni)
        assert candidate.accepted == (candidate.adjusted_p_value <= 0.01)
    accepted = [(c.index, np.log10(c.adjusted_p_value)) for c in result.candidates if c.accepted]
    assert np.allclose([(c.index, c.log10_p) for c in result.changes], accepted)


def test_benjamini_hochberg_keeps_all_that_wright_keeps():
    extra = 0
    for values in simulations("C", 60):
        liberal, strict = (
            {c.index for c in segment(values, method).changes}
            for method in ("mcp2-bh", "mcp2-wright")
        )
        assert liberal >= strict
        extra += len(liberal - strict)
    assert extra  # it keeps more in about 15% of the runs


@pytest.mark.parametrize("order", ["fixed", "bic"])
def test_a_shift_in_mean_counts_only_when_asked(order):
    def changes(seed, **options):
        values = ar([], 1200, seed) + np.repeat([0, 3], 600)
        found = segment(values, "mcp2-wright", alpha=1e-4, order=order, **options).changes
        return [(abs(change.index - 600) <= 3, change.kinds) for change in found]

    # Each holds in about 97% of the runs.
    assert sum(changes(seed) == [] for seed in range(20)) >= 15
    assert sum(changes(seed, mean_shift=True) == [(True, ("level",))] for seed in range(20)) >= 15


def test_the_exponent_raises_the_order():
    echo = np.r_[ar([], 1000), 0.6 * ar([0] * 11 + [0.8], 1000, 1)]
    low, high = (segment(echo, "mcp2-bh", window=990, order_exponent=v) for v in (1.01, 1.5))
    assert high.candidates[0].statistic > 3 * low.candidates[0].statistic
