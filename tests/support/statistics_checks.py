"""Tolerances that follow from the sample size."""

import math

from scipy.stats import binom

# Each check fails by chance about once in 150,000 seeds.
SIGMAS = 4.5
_TAIL = 3.4e-6


def assert_binomial(hits, trials, probability):
    low, high = binom.ppf(_TAIL, trials, probability), binom.isf(_TAIL, trials, probability)
    assert low <= hits <= high, f"{hits} of {trials} is outside [{low}, {high}]"


def assert_block_mean(count, coherence, probability):
    """For errors that are correlated within fading blocks."""
    if coherence == 1:
        return assert_binomial(count.errors, count.symbols, probability)
    blocks = count.symbols / coherence
    variance = count.squared_block_errors / coherence**2 / blocks - count.ser**2
    assert abs(count.ser - probability) <= SIGMAS * math.sqrt(variance / blocks)
