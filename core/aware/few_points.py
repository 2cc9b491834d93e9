"""The MAP decision for a law of a few points: every message is scored, many symbols at once."""

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint64 as u64

from ..arrays import Array, Complexes, Floats, Labels, Samples
from ..intrinsics import multiply_add
from ..jit import kernel
from ..piecewise import check_runs
from ..qam import Qam
from .likelihoods import CUT_OFF, fast_exp, geometry, label_of, nearest_level

_BATCH = 256


def decide_few(
    qam: Qam, samples: Samples, gains: Array, z: Complexes, weights: Floats, labels: Labels
) -> None:
    """`z` and `weights` have a row of orbits for each run."""
    with np.errstate(divide="ignore"):
        penalties = -np.log(weights.astype(f32))
    _decide(samples, gains, qam.half_spacing, qam.side, z, penalties, labels)


@kernel
def _decide(
    samples: Samples,
    gains: Array,
    half_spacing: float,
    side: int,
    z: Complexes,
    orbit_penalties: Array,
    labels: Labels,
) -> None:
    check_runs(gains, samples.size)
    points = 4 * z.shape[1]
    xs, ys = np.empty((points, _BATCH), f32), np.empty((points, _BATCH), f32)
    penalties, spacings = np.empty((points, _BATCH), f32), np.empty(_BATCH, f32)
    run, end = -1, 0
    turn, corner, spacing, an_gain = 0j, 0j, 0.0, 0j
    for first in range(0, samples.size, _BATCH):
        count = min(_BATCH, samples.size - first)
        for i in range(u64(count)):
            while first + np.int64(i) == end:
                run += 1
                end += gains[run]["symbols"]
                turn, corner, spacing = geometry(gains[run]["h"], half_spacing, side)
                an_gain = gains[run]["g"] * turn
            y = samples[u64(first) + i] * turn + corner
            spacings[i] = spacing
            for orbit in range(u64(z.shape[1])):
                s, penalty = z[u64(run), orbit] * an_gain, orbit_penalties[u64(run), orbit]
                real, imag = s.real, s.imag
                for quarter in range(u64(4)):
                    point, real, imag = u64(4) * orbit + quarter, -imag, real
                    xs[point, i], ys[point, i] = y.real - real, y.imag - imag
                    penalties[point, i] = penalty
        _decide_batch(xs, ys, penalties, spacings, side, labels[first : first + count])


# Each pass over a batch is a function of its own: LLVM does not vectorise deeply nested loops.


@kernel
def _decide_batch(
    xs: Array, ys: Array, penalties: Array, spacings: Array, side: int, labels: Labels
) -> None:
    count, points = labels.size, xs.shape[0]
    bases, costs = np.empty((2, points, count), f32), np.empty((points, count), f32)
    least, gates = np.full(count, np.inf, f32), np.empty(count, f32)
    factors, scores = np.empty((2, side, count), f32), np.zeros((side, side, count), f32)
    for point in range(points):
        _square_misses(xs[point], spacings, f32(side - 1), bases[0, point])
        _square_misses(ys[point], spacings, f32(side - 1), bases[1, point])
        _add_costs(bases[0, point], bases[1, point], penalties[point], costs[point], least)
    for point in range(points):
        if _open_gates(costs[point], least, bases[0, point], gates):
            _fill_factors(xs[point], spacings, bases[0, point], gates, factors[0])
            _fill_factors(ys[point], spacings, bases[1, point], gates, factors[1])
            for column in range(side):
                _add_products(factors[0, column], factors[1], scores[column])
    best, chosen = np.zeros(count, f32), np.zeros(count, f32)
    for column in range(side):
        for row in range(side):
            _keep_higher(scores[column, row], f32(label_of(column, row, side)), best, chosen)
    for i in range(count):
        labels[i] = chosen[i]


@kernel
def _square_misses(positions: Array, spacings: Array, top: f32, squares: Array) -> None:
    for i in range(squares.size):
        level = nearest_level(positions[i], f32(1) / spacings[i], top)
        miss = multiply_add(-level, spacings[i], positions[i])
        squares[i] = miss * miss


@kernel
def _add_costs(across: Array, up: Array, penalties: Array, costs: Array, least: Array) -> None:
    for i in range(costs.size):
        cost, lowest = across[i] + up[i] + penalties[i], least[i]
        costs[i], least[i] = cost, cost if cost < lowest else lowest


@kernel
def _open_gates(costs: Array, least: Array, bases: Array, gates: Array) -> bool:
    """A shut gate gives exact zeros, so skipping a point for a whole batch changes nothing."""
    opened = i32(0)
    for i in range(gates.size):
        excess = costs[i] - least[i]
        bases[i] -= excess
        gates[i] = f32(1) if excess < f32(CUT_OFF) else f32(0)
        opened = i32(opened | i32(excess < f32(CUT_OFF)))
    return bool(opened)


@kernel
def _fill_factors(
    positions: Array, spacings: Array, bases: Array, gates: Array, factors: Array
) -> None:
    for level in range(factors.shape[0]):
        for i in range(bases.size):
            miss = multiply_add(-f32(level), spacings[i], positions[i])
            factors[level, i] = gates[i] * fast_exp(bases[i] - miss * miss)


@kernel
def _add_products(across: Array, ups: Array, scores: Array) -> None:
    for row in range(ups.shape[0]):
        for i in range(across.size):
            scores[row, i] = multiply_add(across[i], ups[row, i], scores[row, i])


@kernel
def _keep_higher(scores: Array, label: f32, best: Array, chosen: Array) -> None:
    for i in range(scores.size):
        score, highest, held = scores[i], best[i], chosen[i]
        best[i], chosen[i] = max(score, highest), label if score > highest else held
