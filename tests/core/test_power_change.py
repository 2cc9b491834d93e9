import numpy as np
import pytest

from relayveil.core.stats.power_change import PowerChangeDetector

SYMBOLS, MEAN_SYMBOLS = 45, 50_000


def alarms(levels):
    """Where the detector fires, on measurements of Gaussian noise at these levels."""
    ratios = np.random.default_rng(1).gamma(SYMBOLS, np.divide(levels, SYMBOLS))
    detector = PowerChangeDetector()
    return np.flatnonzero([detector.has_changed(ratio, SYMBOLS, MEAN_SYMBOLS) for ratio in ratios])


def test_steady_noise_and_single_bursts_are_no_step():
    levels = np.ones(30_000)  # eight windows, each passing with a chance under e^−16: 0.03 in all
    levels[::1000] = 1000
    assert not alarms(levels).size


@pytest.mark.parametrize(("step_db", "within"), [(-8, 1), (-3, 4), (3, 4), (20, 3)])
def test_a_step_is_found_in_a_few_measurements(step_db, within):
    first = alarms(np.repeat([1, 10 ** (step_db / 10)], 20))[0]
    assert 20 <= first < 20 + within
