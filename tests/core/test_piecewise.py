import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayveil.core.piecewise import GAINS, add_uplink, total_energy


@given(st.lists(st.integers(0, 11), min_size=1, max_size=6))
def test_runs_of_any_length_get_their_own_gains_and_touch_nothing_beyond(lengths):
    rng, count = np.random.default_rng(0), sum(lengths)
    padded, source, an, h, g = rng.normal(size=(5, 2 * count + 16)).astype("f4").view("c8")
    gains = np.array(list(zip(lengths, h, g, strict=False)), GAINS)
    expected = padded.copy()
    expected[:count] += np.repeat(gains["h"], lengths) * source[:count]
    expected[:count] += np.repeat(gains["g"], lengths) * an[:count]
    add_uplink(padded[:count], source, an, gains)
    np.testing.assert_allclose(padded, expected, atol=1e-5)


def test_energy_keeps_its_precision_over_a_long_frame():
    assert total_energy(np.full(1_000_003, 3 + 4j, np.complex64)) == pytest.approx(25_000_075)
