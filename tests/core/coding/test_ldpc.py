import hashlib
import itertools

import numpy as np
import pytest
from scipy.stats import binom
from statistics_checks import assert_binomial

from relayveil.core.coding.ldpc import LENGTHS, LdpcCode
from relayveil.core.limits import CODE_RATES

CODES = list(itertools.product(LENGTHS, CODE_RATES))
# AFF3CT's reference for the (648, 540) code: BPSK, layered min-sum, ten iterations.
PUBLISHED = {3.5: 0.228, 4.0: 0.036, 4.5: 1.84e-3, 5.0: 4.82e-5}


def parity_checks(code):
    identity = np.eye(code.lifting, dtype=np.float32)
    return np.block([[np.roll(identity, s, axis=1) * (s >= 0) for s in row] for row in code.base])


def test_the_matrices_are_those_of_the_public_transcriptions():
    entries = np.concatenate([LdpcCode(*code).base.ravel() for code in sorted(CODES)])
    assert hashlib.sha256(entries.astype("i1")).hexdigest()[:16] == "6295949a32c7ca8d"


@pytest.mark.parametrize(("length", "rate"), CODES)
def test_a_matrix_has_the_standards_structure(length, rate):
    code = LdpcCode(length, rate)
    layers, (above, below) = len(code.base), map(int, rate.split("/"))
    assert code.message_bits * below == length * above
    assert code.base.max() < code.lifting
    assert 85 <= (code.base >= 0).sum() <= 88 or (length, rate) == (1944, "5/6")
    first, staircase = code.base[:, -layers], code.base[:, 1 - layers :]
    assert first[first >= 0].tolist() == [1, 0, 1] == [first[0], 0, first[-1]]
    steps = np.eye(layers, layers - 1) + np.eye(layers, layers - 1, -1)
    assert (staircase == steps - 1).all()


@pytest.mark.parametrize(("length", "rate"), CODES)
def test_codewords_meet_every_check_and_errors_are_corrected(length, rate):
    code, rng = LdpcCode(length, rate), np.random.default_rng(length)
    messages = rng.integers(0, 2, (code.message_bits, 11), np.uint8)
    words = code.encode(messages)
    assert (words[: code.message_bits] == messages).all()
    assert not (parity_checks(code) @ words % 2).any()
    llrs = (1 - 2.0 * words) * np.geomspace(2, 1e9, 11)
    llrs[rng.choice(length, 4), :5] *= -1
    llrs[rng.choice(length, 4), 5:] = 0
    llrs[:, 3] = rng.normal(size=length)
    bits, is_codeword = code.decode(llrs)
    assert is_codeword.tolist() == (bits == words).all(axis=0).tolist()
    assert np.flatnonzero(~is_codeword).tolist() == [3]


def plain_layered_min_sum(code, llrs, iterations):
    """On the whole parity-check matrix, a check at a time, with the decoder's rounding."""
    beliefs = np.rint(8 * llrs).clip(-1023, 1023).astype(int)
    checks = [np.flatnonzero(row) for row in parity_checks(code)]
    answers = [0] * len(checks)
    for _ in range(iterations):
        for index, bits in enumerate(checks):
            given = beliefs[bits] - answers[index]
            least, second = np.sort(np.minimum(abs(given), 2047), axis=0)[:2]
            sizes = (13 * np.where(abs(given) == least, second, least) + 8) // 16
            signs = np.where(given < 0, -1, 1)
            answers[index] = sizes * signs * signs.prod(axis=0)
            beliefs[bits] = given + answers[index]
    return beliefs < 0


@pytest.mark.parametrize(("length", "rate"), CODES)
def test_every_decision_is_that_of_a_plain_decoder(length, rate):
    code = LdpcCode(length, rate)  # too noisy to stop early, and more than one batch
    llrs = np.random.default_rng(length).normal(1, 2, (length, 75)).astype(np.float32)
    bits, is_codeword = code.decode(llrs, iterations=3)
    assert (bits == plain_layered_min_sum(code, llrs, 3)).all() and not is_codeword.any()


def frame_errors(eb_n0_db, frames, **options):
    code, rng = LdpcCode(648, "5/6"), np.random.default_rng(1)
    words = code.encode(rng.integers(0, 2, (code.message_bits, frames), np.uint8))
    snr = np.float32(10 ** (eb_n0_db / 10) * 5 / 6)
    llrs = 4 * snr * (1 - 2 * words.view(np.int8))
    llrs += np.sqrt(8 * snr) * rng.standard_normal(words.shape, np.float32)
    return (code.decode(llrs, 10, **options)[0] != words)[:540].any(axis=0).sum()


@pytest.mark.parametrize(("eb_n0_db", "frames"), [(3.5, 2000), (4.0, 5000), (4.5, 30_000)])
def test_plain_min_sum_is_on_the_published_curve(eb_n0_db, frames):
    published = PUBLISHED[eb_n0_db]
    low, high = binom.interval(1 - 1e-3, frames, published)
    assert frame_errors(eb_n0_db + 0.15, frames, sixteenths=16) < frames * published
    assert frame_errors(eb_n0_db - 0.15, frames, sixteenths=16) > high
    assert frame_errors(eb_n0_db, frames) < low  # the link scales its messages, and does better


def test_with_no_iterations_the_errors_are_the_channels():
    code, rng = LdpcCode(648, "1/2"), np.random.default_rng(2)
    bits, is_codeword = code.decode(100 * rng.normal(1, 1, (648, 100)), iterations=0)
    assert_binomial(bits.sum(), bits.size, 0.158655)
    assert not is_codeword.any()
