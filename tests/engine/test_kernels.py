"""Each compiled kernel against a slow, obvious version.

Python can't call most kernels, so one small compiled function reaches each.
"""

import numpy as np
import pytest
from scipy.stats import bartlett, chi2

from streamcp.engine import arrays
from streamcp.engine.ar import likelihood, model, scores, sums
from streamcp.engine.detect import decision
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.history import History
from streamcp.engine.input import clock, grid
from streamcp.engine.kernels import entry
from streamcp.engine.locate.records import CASE
from streamcp.engine.locate.sides import weigh_parts
from streamcp.engine.records import LEVEL, MODEL, OCTAVES, TICK
from streamcp.settings import Settings
from tests.engine.signals import SEEDS, white
from tests.offline.signals import ar, least_squares

each_seed = pytest.mark.parametrize("seed", SEEDS)


def assert_close(found, expected, within=1e-9):
    np.testing.assert_allclose(found, expected, rtol=within, atol=within)


def design(y, top):
    """A row of (1, y[t-1] ... y[t-top], y[t]) for each t from `top` on."""
    return np.array([[1, *y[t - top : t][::-1], y[t]] for t in range(top, len(y))])


def regress(columns, target, weights):
    """Weighted least squares: the coefficients, and the residual sum of squares."""
    root = np.sqrt(weights)
    solved = np.linalg.lstsq(columns * root[:, None], target * root)[0]
    return solved, weights @ (target - columns @ solved) ** 2


def lag_products(y, weights, top, floor):
    sums.lag_products(y, weights, floor, found := np.zeros((top + 2, top + 2)))
    return found


def unbroken(count):
    return np.minimum(np.arange(count), 255).astype(np.uint8)


def fitted(x, top=8, run=None):
    found = np.zeros(1, MODEL)[0]
    factor = model.fit(found, x, unbroken(len(x)) if run is None else run, top, len(x), top)
    return found, factor


@pytest.mark.parametrize("top", [0, 1, 8, 32])
@pytest.mark.parametrize("rows", [1, 15, 16, 17, 203])
def test_lag_products(top, rows):
    y, weights = white(top + rows), np.random.default_rng(1).random(rows)
    terms = design(y, top)
    expected = terms.T @ (terms * weights[:, None]) + np.diag(
        [0, *[0.1 * weights.sum()] * (top + 1)]
    )
    assert_close(lag_products(y, weights, top, 0.1), np.tril(expected))


@pytest.mark.parametrize("top", [0, 1, 2, 8, 32])
@pytest.mark.parametrize("gaps", [[], [0], [40, 41, 90], [199]])
def test_plain_products_are_those_of_the_rows_without_a_gap(top, gaps):
    y, run = white(top + 200), np.full(200, 255, np.uint8)
    for gap in gaps:
        run[gap:] = np.arange(200 - gap)
    expected = lag_products(y, 1.0 * (run >= top), top, 0.1)
    assert_close(np.tril(sums.plain_products(y, run, top, 0.1)), expected)


@entry
def bounds_of(x, shortest):
    return arrays.extent(x), model.least_step(x, shortest)


@pytest.mark.parametrize("count", [2, 8, 9, 16, 17, 203])
def test_the_extent_and_the_least_step(count):
    x = white(count)
    steps = abs(np.diff(x))
    shortest = np.median(steps)
    assert bounds_of(x, shortest) == ((x.min(), x.max()), steps[steps >= shortest].min())


@entry
def solve(factor, y, weights, top, order):
    solved, sloped = np.empty(order + 1), np.empty(top + 2)
    sums.solve(factor, order, solved)
    likelihood.add_trend(factor, y, weights, sloped)
    return solved, sloped[order]


@each_seed
def test_one_factor_gives_the_fit_at_every_order(seed):
    rng, top = np.random.default_rng(seed), 6
    y, weights, extra = 2 + ar([0.6, -0.3], 306, seed), rng.random(300), rng.normal(size=300)
    terms, products = design(y, top), lag_products(y, weights, top, 0.0)
    sums.factorise(factor := products.copy())
    assert_close(factor, np.linalg.cholesky(products + np.tril(products, -1).T))
    sums.add_regressor(factor, with_extra := terms.T @ (weights * extra), weights @ extra**2)
    for order in range(top + 1):
        used, target = terms[:, : order + 1], terms[:, -1]
        solved, with_trend = solve(factor, y, weights.copy(), top, order)
        assert_close(solved, regress(used, target, weights)[0])
        assert_close(sums.unexplained(factor, order), regress(used, target, weights)[1])
        assert_close(with_extra[order], regress(np.c_[used, extra], target, weights)[1])
        assert_close(with_trend, regress(np.c_[used, np.arange(300)], target, weights)[1])


@pytest.mark.parametrize("y", [np.zeros(100), np.ones(100), np.arange(100.0)])
def test_singular_sums_factorise(y):
    sums.factorise(factor := lag_products(y, np.ones(92), 8, 0.0))
    assert np.isfinite(factor).all()
    assert 0 < sums.unexplained(factor, 8) < 1e-4


@pytest.mark.parametrize("truth", [[], [0.9], [1.69, -0.81], [0.3, 0, 0, 0, -0.5]])
def test_the_fit_is_least_squares_on_gaussian_noise(truth):
    x = 1000 + 20 * ar(truth, 3000, 1)
    found, _ = fitted(x)
    solved, deviance = least_squares(x, 8, 3000, len(truth))
    assert found["order"] == len(truth)
    assert_close(found["ar"], np.pad(solved[1:], (0, 32 - len(truth))), 0.02)
    assert found["energy"] * found["unit"] ** 2 == pytest.approx(np.exp(deviance / 2992), rel=0.01)


def test_the_fit_uses_no_row_that_reaches_over_a_gap():
    pieces = [ar([0.95], 230, seed)[200:] for seed in range(100)]
    found, _ = fitted(np.concatenate(pieces), run=np.tile(unbroken(30), 100))
    assert found["energy"] * found["unit"] ** 2 == pytest.approx(1, rel=0.1)


def test_the_fit_finds_the_sensors_step():
    assert fitted(0.25 * np.round(2 * white(1000)))[0]["resolution"] == 0.25
    assert fitted(white(1000))[0]["resolution"] == 0


def test_errors_and_weights():
    x, run = 5 + ar([0.5, -0.4], 500), np.tile(unbroken(25), 20)
    m, _ = fitted(x)
    y = model.standardised(m, x)
    assert_close(y, (x - m["centre"]) / m["unit"])
    expected = design(y, 8) @ [-m["intercept"], *-m["ar"][:8], 1]
    for rows in (1, 31, 32, 33, len(expected)):
        model.find_errors(m, y[: 8 + rows], error := np.empty(rows))
        assert_close(error, expected[:rows])
    model.weigh_errors(m, error, run[8:], 3, weights := np.empty(len(error)))
    assert_close(weights, np.where(run[8:] >= 3, 1 / (1 + error**2 / m["reach"]), 0))
    assert model.intact_lags(run, 32, 0.3) == max(k for k in range(33) if np.mean(run >= k) >= 0.3)


@entry
def running_sums(m, factor, whiten, x, run, totals, first, middle, stop):
    scores.set_whitener(whiten, m, factor)
    scores.add_scores(m, whiten, x, run, totals, first, middle)
    scores.add_scores(m, whiten, x, run, totals, middle, stop)


@entry
def contrast(m, totals, low, split, high):
    return scores.contrast(m, totals, low, split, high)


def scored(x, run, top):
    """The model, its factor, and the running sums from row `top` on."""
    (m, factor), history = fitted(x, top, run), History(Settings.of({"max_order": top}))
    running_sums(m, factor, history.whiten, x, run, history.sums, top // TICK, 20, len(x) // TICK)
    return m, factor, history.sums


@pytest.mark.parametrize("top", [8, 16, 32])
def test_running_scores(top):
    x, run = 3 + ar([0.6, -0.3], 800), np.tile(unbroken(200), 4)
    m, factor, totals = scored(x, run, top)
    terms = design((x - m["centre"]) / m["unit"], top)
    error = terms @ [-m["intercept"], *-m["ar"][:top], 1]
    intact = run[top:] >= m["order"]
    weights = intact / (1 + error**2 / m["reach"])
    white_terms = np.linalg.solve(factor[:-1, :-1], terms[:, :-1].T).T * factor[0, 0]
    score = weights * error / np.sqrt(m["noise"] * m["score_variance"] * m["mean_weight"])
    rows = np.c_[
        intact,
        intact * (error**2 + m["floor"]) / m["energy"],
        intact * white_terms[:, 1] ** 2,
        weights * (error**2 + m["floor"]) / m["noise"],
        score[:, None] * white_terms,
    ]
    # Each tick's scores are rounded to a grid of 2^-22.
    assert_close(totals[top // TICK + 1 : 101], rows.cumsum(axis=0)[TICK - 1 :: TICK], 1e-5)


def sides(x, low, split, high, order):
    """Textbook likelihood ratios: a step in level, a new variance and new coefficients."""
    terms = design(x[low - order : high], order)
    columns, target, n = terms[:, :-1], terms[:, -1], high - low
    right = np.arange(low, high) >= split
    plain, stepped = (regress(c, target, np.ones(n))[1] for c in (columns, np.c_[columns, right]))
    rests = np.array([regress(columns, target, 1.0 * side)[1] for side in (~right, right)])
    counts = np.array([split - low, high - split])
    variance = n * np.log(rests.sum() / n) - counts @ np.log(rests / counts)
    return n * np.log(plain / stepped), variance, n * np.log(stepped / rests.sum())


def slope_ratio(x):
    """The likelihood ratio for a straight line under an AR(1), which a step has to beat."""
    terms = design(x, 1)
    columns, target, n = terms[:, :-1], terms[:, -1], len(terms)
    plain, sloped = (regress(c, target, np.ones(n))[1] for c in (columns, np.c_[columns, :n]))
    return n * np.log(plain / sloped)


def changed(part, seed):
    """1,600 samples of an AR(1) in which one part changes modestly at 1,000."""
    after = [
        0.7 + ar([0.4], 600, seed + 9),
        1.35 * ar([0.4], 600, seed + 9),
        ar([0], 600, seed + 9),
    ]
    return np.r_[ar([0.4], 1000, seed), after[part]]


@pytest.mark.parametrize("part", range(3))
def test_the_scan_statistic_follows_the_likelihood_ratio(part):
    for seed in SEEDS:
        x = changed(part, seed)
        m, _, totals = scored(x, unbroken(1600), 8)
        expected = sides(x, 8, 1000, 1600, 1)[part]
        assert contrast(m, totals, 1, 125, 200)[part] == pytest.approx(expected, rel=0.3)


def test_the_scan_statistics_are_chi_squared_when_nothing_changes():
    found = []
    for seed in range(400):
        m, _, totals = scored(ar([0.4], 800, seed), unbroken(800), 8)
        found.append(contrast(m, totals, 1, 70, 100))
    np.testing.assert_allclose(np.mean(found, axis=0), [1, 1, 1, 2, 8], rtol=0.2)


@entry
def rough_and_exact(state, totals, low, split, high, octave):
    s = state[0]
    decision.set_bars(s)
    rough = scores.glance(s, totals, low, split, high, octave)
    return rough, scores.strength(s, totals, low, split, high, octave)


@pytest.mark.parametrize("part", range(3))
def test_a_glance_passes_over_calm_splits_and_no_strong_one(part):
    state, strong, calm = History(Settings.of({})).state, [], []
    state["cursor"] = state["origin"] = 2048
    for seed in range(30):
        state[0]["model"], _, totals = scored(changed(part, seed), unbroken(1600), 8)
        for width in (2, 4, 8, 16, 32, 64):
            for split, found in ((125, strong), (60, calm)):
                low, octave = max(split - 8 * width, 1), octave_of(TICK * width)
                found.append(rough_and_exact(state, totals, low, split, split + width, octave))
    rough = [rough for rough, exact in strong if exact > 1]
    assert len(rough) > 20
    assert min(rough) > scores.GLANCE
    assert np.mean([rough > scores.GLANCE for rough, _ in calm]) < 0.1


@entry
def compare(m, x, run, low, split, high, inflation):
    return likelihood.compare(m, x, run, low, split, high, 8, inflation)


@pytest.mark.parametrize("part", range(3))
def test_the_evidence_follows_the_likelihood_ratio(part):
    for seed in SEEDS:
        x, run = changed(part, seed), unbroken(1600)
        m, _ = fitted(x)
        ratio = sides(x, 8, 1000, 1600, 1)[part]
        if part == LEVEL:
            ratio -= max(slope_ratio(x[7:]) - likelihood.TREND_COST, 0)
        for inflation in (1.0, 2.0):
            expected = -chi2.logsf(ratio / inflation, 1)
            found = compare(m, x, run, 8, 1000, 1600, np.full(3, inflation))
            assert found == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("part", range(3))
def test_each_parts_evidence_follows_its_likelihood_ratio(part):
    for seed in SEEDS:
        x, run, case = changed(part, seed), unbroken(1600), np.zeros(1, CASE)[0]
        model.fit(case["old"], x, run, 8, 1000, 8)
        model.fit(case["new"], x, run, 1000, 1600, 8)
        order = max(case["old"]["order"], case["new"]["order"], 1)
        weigh_parts(case, x, run, 8, 1000, 1600, np.ones(3))
        found = case["parts"]
        expected = -chi2.logsf(sides(x, 8, 1000, 1600, order)[part], order if part == 2 else 1)
        assert np.argmax(found) == part
        assert found[part] == pytest.approx(expected, rel=0.3)


def test_the_evidence_is_slight_when_nothing_changes():
    signals, run = [ar([0.4], 600, seed) for seed in range(500)], unbroken(600)
    found = np.array([compare(fitted(x)[0], x, run, 8, 500, 600, np.ones(3)) for x in signals])
    # It is the best of a few tests, each of which passes a level with that probability.
    assert 0.03 < np.mean(found > -np.log(0.05)) < 0.2
    assert found.max() < 12


@pytest.mark.parametrize("freedom", [1, 2, 3.5, 10, 34])
def test_surprise_is_the_chi_squared_tail(freedom):
    for evidence in (4, 8, 15, 40, 600):
        statistic = chi2.isf(np.exp(-evidence), freedom)
        assert likelihood.surprise(statistic, float(freedom)) == pytest.approx(evidence, abs=0.5)
    rising = [likelihood.surprise(x, float(freedom)) for x in np.geomspace(1e-3, 1e12, 500)]
    assert np.isfinite(rising).all()
    assert np.all(np.diff(rising) > 0)


@pytest.mark.parametrize(
    ("n_left", "n_right", "ratio"), [(100, 20, 3), (15, 400, 0.3), (50, 50, 1)]
)
def test_the_variance_ratio_of_gaussian_errors_is_bartletts(n_left, n_right, ratio):
    m = np.zeros(1, MODEL)[0]
    m["gamma_gain"] = m["gamma_shape"] = 1
    left, right = white(n_left + 1), ratio * white(n_right + 1, 1)
    squares = (side.var() * len(side) for side in (left, right))
    found = likelihood.variance_ratio(m, *squares, float(n_left), float(n_right))
    assert found == pytest.approx(bartlett(left, right).statistic)


@entry
def median(values):
    return arrays.median(values)


def test_median():
    for count in range(1, 42):
        for values in (white(count, count), np.round(white(count, count))):
            assert median(values) == pytest.approx(np.median(values))
    assert median(np.full(4, 1.7e308)) == 1.7e308


def test_octaves():
    for rows in [*range(1, 800), 10**5, 10**9]:
        assert octave_of(rows) == np.argmin(np.abs(16 * 2 ** np.arange(OCTAVES) - rows))


@entry
def steps_lost(state, times):
    lost = np.empty(len(times))
    for i in range(len(times)):
        lost[i] = clock.steps_lost(state[0].clock, times[i])
    return lost


@each_seed
def test_the_clock_counts_lost_steps_and_late_samples(seed):
    rng, state = np.random.default_rng(seed), History(Settings.of({})).state
    ticks = np.cumsum(np.r_[[1] * 50, rng.choice([1, 2, 5, 300], 2000, p=[0.97, 0.01, 0.01, 0.01])])
    ticks[100::97] -= 1000
    latest = np.maximum.accumulate(ticks)[:-1]
    expected = np.where(ticks[1:] < latest, clock.LATE, ticks[1:] - latest - 1)
    found = steps_lost(state, 0.25 * ticks)[1:]
    np.testing.assert_allclose(found, expected, rtol=0.1)
    assert clock.rate_of(state[0]) == pytest.approx(4)


@entry
def slots_of(state, values, times):
    slots, count = np.empty((10_000, 3)), 0
    for i in range(len(values)):
        while grid.reach(state[0].grid, times[i]):
            slots[count, 0], slots[count, 1], slots[count, 2] = grid.close_slot(state[0].grid)
            count += 1
        grid.add(state[0].grid, values[i], i, times[i])
    return slots, count


@pytest.mark.parametrize("fill", ["hold", "zero", "missing"])
@each_seed
def test_the_grid(fill, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(2, 500)) - 300
    values = np.where(rng.random(500) < 0.1, np.nan, rng.normal(size=500))
    numbers, expected = np.floor(times / 1.5), []
    for slot in np.arange(numbers[0], numbers[-1]):
        members = np.flatnonzero((numbers == slot) & ~np.isnan(values))
        at = members[0] if len(members) else np.flatnonzero(numbers <= slot)[-1]
        filler = {"hold": values[at], "zero": 0, "missing": np.nan}[fill]
        expected.append((values[members].mean() if len(members) else filler, at, times[at]))
    slots, count = slots_of(History(Settings.of({"every": 1.5, "fill": fill})).state, values, times)
    assert_close(slots[:count], expected)
