import numpy as np
import pytest

from relayveil import InputError, Qam
from relayveil.core.limits import ORDERS
from relayveil.core.piecewise import RECEPTION, fixed_reception


def test_labels_are_laid_out_as_in_the_papers_diagram():
    rows_from_top = [[0, 4, 12, 8], [1, 5, 13, 9], [3, 7, 15, 11], [2, 6, 14, 10]]
    expected = np.array([-3, -1, 1, 3]) + 1j * np.array([[3], [1], [-1], [-3]])
    np.testing.assert_array_equal(Qam(16, energy=10).points[rows_from_top], expected)


@pytest.mark.parametrize("order", ORDERS)
def test_energy_and_gray_neighbours(order):
    qam = Qam(order, energy=7)
    assert np.mean(np.abs(qam.points) ** 2) == pytest.approx(7, rel=1e-6)
    distance = np.abs(qam.points[:, None] - qam.points) / qam.half_spacing
    first, second = np.nonzero(np.abs(distance - 2) < 0.01)
    assert first.size == 4 * qam.side * (qam.side - 1)
    assert set(np.bitwise_count(first ^ second)) == {1}


@pytest.mark.parametrize("order", ORDERS)
def test_demodulation_is_the_brute_force_nearest_point(order):
    rng, qam = np.random.default_rng(order), Qam(order, energy=50)
    reception = np.array([(700, 0.6 - 0.7j, 1), (1, -2j, 1), (299, -0.9, 1)], RECEPTION)
    samples = (rng.normal(size=1000) + 1j * rng.normal(size=1000)).astype(np.complex64) * 6
    gains = np.repeat(reception["gain"], reception["symbols"])
    nearest = np.abs(samples[:, None] - gains[:, None] * qam.points).argmin(axis=1)
    np.testing.assert_array_equal(qam.demodulate(samples, reception), nearest)


def test_samples_that_are_not_finite_still_give_valid_labels():
    samples = np.array([np.nan, np.inf, -np.inf * 1j, 1e38] * 20, np.complex64)
    assert Qam(64).demodulate(samples).max() < 64


@pytest.mark.parametrize("symbols", [9, 11, -1, 2**62])
def test_runs_that_do_not_cover_the_samples_are_refused(symbols):
    with pytest.raises(InputError, match="do not add up"):
        Qam(4).demodulate(np.zeros(10, np.complex64), fixed_reception(symbols))


@pytest.mark.parametrize("arguments", [(8,), (16, 0), (16, np.nan)])
def test_bad_constellations_are_refused(arguments):
    with pytest.raises(InputError):
        Qam(*arguments)
