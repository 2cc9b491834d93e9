"""argmax over m of Σ w·exp(−|y − h·m − s|²), for a discrete law.

The exponential splits into a factor for each axis, so a point of the law costs 2√M of them.
Both kernels divide by the largest term, so no sample is too far out to be decided.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from ..arrays import Array, Complexes, Floats, Labels, Samples
from ..intrinsics import bits_float, multiply_add
from ..jit import inline, kernel
from ..piecewise import check_runs, squared_magnitude

_BATCH = 128
_FLOOR = f32(-40)  # two factors of exp(−40) still make a normal float32
_CUT_OFF = 21.0  # a thousand terms this far down add up to under 1e-6 of the largest


@inline
def _exp(x: f32) -> f32:
    """exp(x) for x ≤ 0, to about 2e-7, in a form that vectorises."""
    x = x if x > _FLOOR else _FLOOR  # also catches NaN
    x = x if x < f32(1) else f32(1)
    octaves = np.floor(multiply_add(x, f32(1 / math.log(2)), f32(0.5)))
    rest = multiply_add(octaves, f32(-math.log(2)), x)
    series = multiply_add(rest, f32(1 / 720), f32(1 / 120))
    series = multiply_add(rest, series, f32(1 / 24))
    series = multiply_add(rest, series, f32(1 / 6))
    series = multiply_add(rest, series, f32(1 / 2))
    series = multiply_add(rest, series, f32(1))
    series = multiply_add(rest, series, f32(1))
    return f32(series * bits_float(i32(i32(i32(octaves) + i32(127)) << i32(23))))


@inline
def _nearest(position: f32, per_spacing: f32, top: f32) -> f32:
    """The index of the nearest level, for a position measured from the lowest."""
    index = np.floor(multiply_add(position, per_spacing, f32(0.5)))
    index = index if index > f32(0) else f32(0)
    return f32(index if index < top else top)


@inline
def _label(column: int, row_from_below: int, side: int) -> int:
    row = side - 1 - row_from_below
    return (column ^ (column >> 1)) * side | (row ^ (row >> 1))


@inline
def _geometry(h: complex, half_spacing: float, side: int) -> tuple[complex, complex, float]:
    """The derotation, what moves the lowest levels to 0, and the spacing of the levels."""
    magnitude = math.sqrt(squared_magnitude(h))
    margin = magnitude * half_spacing
    turn = complex(h.real / magnitude, -h.imag / magnitude) if magnitude > 0 else 1 + 0j
    return turn, complex(1, 1) * (margin * (side - 1)), 2 * margin


@kernel
def decide_few(
    samples: Samples,
    gains: Array,
    half_spacing: float,
    side: int,
    z: Complexes,
    weights: Floats,
    labels: Labels,
) -> None:
    """For the same few orbits of z in every run. It scores all messages, many symbols at once."""
    check_runs(gains, samples.size)
    orbits = z.shape[1]
    xs, ys = np.empty((4 * orbits, _BATCH), f32), np.empty((4 * orbits, _BATCH), f32)
    penalties, spacings = np.empty((4 * orbits, _BATCH), f32), np.empty(_BATCH, f32)
    s, penalty = np.empty(orbits, np.complex128), np.empty(orbits, f32)
    factors, scores = np.empty((2, side, _BATCH), f32), np.empty((side * side, _BATCH), f32)
    end = filled = 0
    for run in range(gains.size):
        begin, end = end, end + gains[run]["symbols"]
        turn, corner, spacing = _geometry(gains[run]["h"], half_spacing, side)
        for orbit in range(orbits):
            s[orbit] = z[run, orbit] * gains[run]["g"] * turn
            penalty[orbit] = -math.log(weights[run, orbit])
        for i in range(begin, end):
            y = samples[i] * turn + corner
            spacings[filled] = spacing
            for orbit in range(orbits):
                real, imag = s[orbit].real, s[orbit].imag
                for point in range(4 * orbit, 4 * orbit + 4):
                    real, imag = -imag, real
                    xs[point, filled], ys[point, filled] = y.real - real, y.imag - imag
                    penalties[point, filled] = penalty[orbit]
            filled += 1
            if filled == _BATCH or i == samples.size - 1:
                decided = labels[i + 1 - filled : i + 1]
                _decide_batch(xs, ys, penalties, spacings, factors, scores, decided)
                filled = 0


@kernel
def _decide_batch(
    xs: Array,
    ys: Array,
    penalties: Array,
    spacings: Array,
    factors: Array,
    scores: Array,
    labels: Labels,
) -> None:
    count, side = labels.size, factors.shape[1]
    top, points = f32(side - 1), xs.shape[0]
    x_misses, y_misses = np.empty((points, count), f32), np.empty((points, count), f32)
    least, best = np.full(count, np.inf, f32), np.zeros(count, f32)
    for point in range(points):
        _miss(xs[point], spacings, top, x_misses[point])
        _miss(ys[point], spacings, top, y_misses[point])
        for i in range(count):
            cost = x_misses[point, i] + y_misses[point, i] + penalties[point, i]
            least[i] = cost if cost < least[i] else least[i]
    for message in range(side * side):
        for i in range(count):
            scores[message, i] = 0
    for point in range(points):
        relevant = False
        for i in range(count):
            excess = x_misses[point, i] + y_misses[point, i] + penalties[point, i] - least[i]
            relevant |= excess < _CUT_OFF
            x_misses[point, i] -= excess
            # A zero, not a tiny factor, so that it is the same whether or not the batch skips.
            best[i] = f32(1) if excess < _CUT_OFF else f32(0)
        if not relevant:
            continue
        for level in range(side):
            _factor(xs[point], spacings, f32(level), x_misses[point], best, factors[0, level])
            _factor(ys[point], spacings, f32(level), y_misses[point], best, factors[1, level])
        for column in range(side):
            for row in range(side):
                score, across, up = scores[column * side + row], factors[0, column], factors[1, row]
                for i in range(count):
                    score[i] = multiply_add(across[i], up[i], score[i])
    for i in range(count):
        best[i], labels[i] = 0, 0
    for message in range(side * side):
        label, score = np.uint16(_label(message // side, message % side, side)), scores[message]
        for i in range(count):
            higher = score[i] > best[i]
            labels[i] = label if higher else labels[i]
            best[i] = score[i] if higher else best[i]


@inline
def _miss(positions: Array, spacings: Array, top: f32, squares: Array) -> None:
    for i in range(squares.size):
        level = _nearest(positions[i], f32(1) / spacings[i], top)
        miss = multiply_add(-level, spacings[i], positions[i])
        squares[i] = miss * miss


@inline
def _factor(
    positions: Array, spacings: Array, level: f32, bases: Array, gates: Array, factors: Array
) -> None:
    for i in range(bases.size):
        miss = multiply_add(-level, spacings[i], positions[i])
        factors[i] = gates[i] * _exp(bases[i] - miss * miss)


@kernel
def decide_many(
    samples: Samples,
    gains: Array,
    half_spacing: float,
    side: int,
    starts: Array,
    s: Complexes,
    weights: Floats,
    labels: Labels,
) -> None:
    """For any number of orbits of s, as in `Offsets`. It scores only the terms that matter.

    A run with no orbits keeps its labels.
    """
    check_runs(gains, samples.size)
    most = 0
    for run in range(gains.size):
        most = max(most, 4 * (starts[run + 1] - starts[run]))
    reals, imags, penalties = np.empty(most), np.empty(most), np.empty(most)
    costs, scores, ups = np.empty(most), np.zeros((side, side)), np.empty(side)
    end, top = 0, f32(side - 1)
    for run in range(gains.size):
        begin, end = end, end + gains[run]["symbols"]
        points = 4 * (starts[run + 1] - starts[run])
        if points == 0:
            continue
        turn, corner, spacing = _geometry(gains[run]["h"], half_spacing, side)
        spacing = max(spacing, 1e-30)
        per_spacing = 1 / spacing
        for orbit in range(points // 4):
            real, imag = s[starts[run] + orbit].real, s[starts[run] + orbit].imag
            penalty = -math.log(weights[starts[run] + orbit])
            for point in range(4 * orbit, 4 * orbit + 4):
                real, imag = -imag, real
                reals[point], imags[point], penalties[point] = real, imag, penalty
        for i in range(begin, end):
            y = samples[i] * turn + corner
            for point in range(points):
                across, up = y.real - reals[point], y.imag - imags[point]
                across -= spacing * _nearest(f32(across), f32(per_spacing), top)
                up -= spacing * _nearest(f32(up), f32(per_spacing), top)
                costs[point] = across * across + up * up + penalties[point]
            least = np.inf
            for point in range(points):
                least = costs[point] if costs[point] < least else least
            best, label, left, right, bottom, above = 0.0, 0, side, 0, side, 0
            for point in range(points):
                if not costs[point] - least < _CUT_OFF:
                    continue
                across, up = y.real - reals[point], y.imag - imags[point]
                reach = math.sqrt(least + _CUT_OFF - penalties[point])
                first, last = _levels(across, reach, per_spacing, side)
                low, high = _levels(up, reach, per_spacing, side)
                base = (up - spacing * _nearest(f32(up), f32(per_spacing), top)) ** 2
                for row in range(low, high):
                    ups[row] = _exp(f32(base - (up - row * spacing) ** 2))
                base = least - penalties[point] - base
                for column in range(first, last):
                    factor = _exp(f32(base - (across - column * spacing) ** 2))
                    for row in range(low, high):
                        scores[column, row] += factor * ups[row]
                left, right = min(left, first), max(right, last)
                bottom, above = min(bottom, low), max(above, high)
            for column in range(left, right):
                for row in range(bottom, above):
                    if scores[column, row] > best:
                        best, label = scores[column, row], _label(column, row, side)
                    scores[column, row] = 0
            labels[i] = label


@inline
def _levels(position: float, reach: float, per_spacing: float, side: int) -> tuple[int, int]:
    """The range of levels within reach of a position, and at least one."""
    first = min(max(np.ceil((position - reach) * per_spacing), 0.0), side - 1.0)
    last = min(max(np.floor((position + reach) * per_spacing), first), side - 1.0)
    return int(first), int(last) + 1
