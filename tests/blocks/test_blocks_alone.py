"""Each block on plain arrays, with no graph, against the equation at the top of its file."""

import numpy as np
import pytest
from statistics_checks import SIGMAS, assert_binomial

from relayveil import FixedChannel, InputError, Qam, RayleighChannel, blocks, make_law
from relayveil.blocks.an_generator import an_setting
from relayveil.blocks.probe import Probe

QAM = Qam(16, 100)
LAW = make_law("two-point", QAM, 4)
H, G, COUNT = 0.6 - 0.7j, -0.3 + 1.1j, 20_000
GAINS = blocks.fixed_gains(COUNT, H, G)
INPUT_POWER = abs(H) ** 2 * 100 + abs(G) ** 2 * 4 + 1


def random_samples(seed):
    return np.random.default_rng(seed).normal(size=2 * COUNT).view(complex) * 5


def assert_unit_noise(noise):
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=SIGMAS / np.sqrt(noise.size))


def test_source_sends_every_point_equally_often():
    labels, samples = blocks.QamSource(QAM, seed=1)(symbols=COUNT)
    np.testing.assert_array_equal(samples, QAM.points[labels])
    for label in range(16):
        assert_binomial(np.sum(labels == label), COUNT, 1 / 16)


@pytest.mark.parametrize("name", ["two-point", "constant", "gaussian", "uniform"])
def test_an_is_addressed_by_position_and_spends_its_budget(name):
    law = make_law(name, QAM, 4)
    an, _ = blocks.AnGenerator(law, seed=1)(GAINS, symbols=COUNT)
    later, _ = blocks.AnGenerator(law, seed=1)(blocks.fixed_gains(50, H, G), start=777, symbols=50)
    np.testing.assert_array_equal(later, an[777:827])
    power = np.abs(an) ** 2
    assert power.mean() == pytest.approx(4, abs=SIGMAS * power.std() / np.sqrt(COUNT) + 1e-5)


def test_unseeded_generators_and_each_new_law_have_their_own_keys():
    first, second = blocks.AnGenerator(LAW), blocks.AnGenerator(LAW)
    draws = [first(GAINS, symbols=COUNT)[0], second(GAINS, symbols=COUNT)[0]]
    first.change(LAW)
    draws.append(first(GAINS, symbols=COUNT)[0])
    assert len({an.tobytes() for an in draws}) == 3


def test_uplink_adds_both_paths_and_noise_and_keeps_g_from_the_relay():
    m, z = random_samples(1), random_samples(2)
    heard, reception = blocks.Uplink(QAM, seed=1)(m, z, GAINS, an_setting(LAW))
    assert_unit_noise(heard - H * m - G * z)
    assert reception.tolist() == [(COUNT, pytest.approx(H), pytest.approx(INPUT_POWER))]


def test_the_two_hops_have_independent_noise():
    silence = np.zeros(COUNT)
    first, _ = blocks.Uplink(QAM, seed=1)(silence, silence, GAINS, an_setting(LAW))
    second = blocks.Downlink(seed=1)(random_samples(1), GAINS) - G * random_samples(1)
    assert_unit_noise(second)
    assert abs(np.mean(first * second.conj())) < SIGMAS / np.sqrt(COUNT)


def test_relay_gain_and_cancellation():
    m, z, beta = random_samples(1), random_samples(2), np.sqrt(1000 / INPUT_POWER)
    reception = blocks.fixed_reception(COUNT, H, INPUT_POWER)
    forwarded = blocks.AmplifyForward(1000)(H * m + G * z, reception)
    np.testing.assert_allclose(forwarded, beta * (H * m + G * z), atol=1e-4)
    cleaned, left = blocks.Canceller(QAM, 1000)(G * forwarded, z, GAINS, an_setting(LAW))
    np.testing.assert_allclose(cleaned, G * beta * H * m, atol=1e-4)
    assert left["gain"] == pytest.approx(G * beta * H)


def test_demodulator_and_probe_undo_the_gain():
    labels = np.arange(16)
    received, reception = H * QAM.points[labels], blocks.fixed_reception(16, H)
    np.testing.assert_array_equal(blocks.Demodulator(QAM)(received, reception), labels)
    np.testing.assert_allclose(Probe(QAM)(received, reception), Qam(16, 10).points, atol=1e-5)


def test_fading_holds_each_draw_for_the_coherence_wherever_frames_begin():
    fading = blocks.Fading(RayleighChannel(0.5, 2, coherence=7), seed=1)
    whole = fading(symbols=7 * COUNT)
    assert set(whole["symbols"]) == {7}
    assert_unit_noise(whole["h"] / 0.5)
    assert_unit_noise(whole["g"] / 2)
    part = fading(start=10, symbols=13)
    assert part["symbols"].tolist() == [4, 7, 2]
    np.testing.assert_array_equal(part[["h", "g"]], whole[["h", "g"]][1:4])
    assert blocks.Fading(FixedChannel(H, G))(symbols=COUNT) == GAINS


@pytest.mark.parametrize("frame_symbols", [7, 100, 4999, 6000])
def test_counter_matches_numpy_at_any_frame_size(frame_symbols):
    rng = np.random.default_rng(1)
    sent = rng.integers(0, 4096, 6000)
    decided = np.where(rng.random(6000) < 0.3, rng.integers(0, 4096, 6000), sent)
    counter = blocks.ErrorCounter(coherence=100)
    for start in range(0, 6000, frame_symbols):
        counter(*(x[start : start + frame_symbols] for x in (sent, decided)), start=start)
    assert counter.report() == {
        "symbols": 6000,
        "errors": np.sum(sent != decided),
        "bit_errors": np.bitwise_count(sent ^ decided).sum(),
        "squared_block_errors": np.sum((sent != decided).reshape(-1, 100).sum(axis=1) ** 2),
    }


def test_wrong_inputs_are_named():
    with pytest.raises(InputError, match="takes these inputs: sent, decided"):
        blocks.ErrorCounter()([1])
    with pytest.raises(InputError, match="one length"):
        blocks.ErrorCounter()([1, 2], [1])
