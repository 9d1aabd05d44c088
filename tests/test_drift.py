import pickle

import numpy as np
import pytest
from river import base, checks, drift, naive_bayes

from streamcp import Detector, UsageError
from streamcp.drift import SpectralDrift
from tests.offline.signals import ar, louder


def follow(detector, values):
    """The steps with a warning, and those with a drift."""
    flags = []
    for value in values:
        detector.update(value)
        flags.append((detector.warning_detected, detector.drift_detected))
    return [np.flatnonzero(column).tolist() for column in np.transpose(flags)]


def test_rivers_own_checks_pass():
    assert isinstance(SpectralDrift(), base.DriftAndWarningDetector)
    checks.check_estimator(SpectralDrift())
    checks.check_estimator(SpectralDrift(5000, kinds=("level",), min_effect={"level": 1}))


def test_drifts_are_the_detectors_changes():
    changes = Detector(5000).update_many(louder())
    detector = SpectralDrift(5000)
    _, drifts = follow(detector, louder())
    assert drifts == sorted({change.detected_index for change in changes}) != []
    assert detector.change == changes[-1]


def test_a_warning_comes_before_a_slow_drift_and_ends_with_it():
    warned = 0
    for seed in range(40):
        values = ar([0.5], 3000, seed) * np.repeat([1, 1.4], [2000, 1000])
        warnings, drifts = follow(SpectralDrift(), values)
        assert not set(warnings) & set(drifts)
        warned += any(step - 1 in warnings for step in drifts)
    assert warned >= 12  # about 60% of the runs


def test_warnings_are_rare_on_a_calm_stream():
    # A near miss stays pending for long, so one stream's share of warnings varies widely.
    streams = [ar([0.9], 10_000, seed).tolist() for seed in range(15)]
    assert np.median([len(follow(SpectralDrift(), x)[0]) for x in streams]) < 700


def test_a_pickle_carries_on_and_a_clone_starts_afresh():
    detector, values = SpectralDrift(window=200), louder()
    follow(detector, values[:803])
    copy, clone = pickle.loads(pickle.dumps(detector)), detector.clone()
    assert follow(copy, values[803:]) == follow(detector, values[803:])
    assert (clone.window, clone.status.samples, clone.change) == (200, 0, None)


@pytest.mark.parametrize("in_background", [True, False])
def test_a_classifier_is_swapped_when_its_concept_flips(in_background):
    rng = np.random.default_rng(0)
    wrapper = drift.DriftRetrainingClassifier(
        naive_bayes.GaussianNB(), SpectralDrift(), in_background
    )
    models, right = [], []
    for step, x in enumerate(rng.normal(size=1600).tolist()):
        label = (x > 0) ^ (step >= 1000) ^ (rng.random() < 0.1)
        right.append(wrapper.predict_one({"x": x}) == label)
        wrapper.learn_one({"x": x}, label)
        models.append(wrapper.model)
    assert models[999] is models[0]
    assert models[1200] is not models[0]
    assert np.mean(right[1300:]) > 0.8


class Witness(base.Classifier):
    """Always predicts False, and keeps the steps that it was taught."""

    def __init__(self):
        self.steps = []

    def learn_one(self, x, y):
        self.steps.append(x["step"])

    def predict_proba_one(self, x):
        return {False: 1.0, True: 0.0}


def test_the_warning_trains_a_classifiers_next_model_on_the_new_concept():
    fresh, stale = [], []
    for seed in range(40):
        wrapper = drift.DriftRetrainingClassifier(first := Witness(), SpectralDrift())
        wrong = np.random.default_rng(seed).random(3000) < np.repeat([0.1, 0.25], [2000, 1000])
        for step, label in enumerate(wrong.tolist()):
            wrapper.learn_one({"step": step}, label)
            if wrapper.model is not first:
                break
        assert wrapper.model is not first
        taught = np.array(wrapper.model.steps[:-1])
        fresh.append(np.sum(taught >= 2000))
        stale.append(np.sum(taught < 2000))
    assert np.count_nonzero(fresh) >= 18  # about 74% of the runs
    assert np.mean(fresh) >= 10  # about 33
    # river never clears the background model, so false warnings would teach it the old concept.
    assert sum(stale) < sum(fresh) / 2


@pytest.mark.parametrize("options", [{"warning_strength": 0}, {"kinds": ["mean"]}])
def test_a_wrong_setting_is_named(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        SpectralDrift(**options)
