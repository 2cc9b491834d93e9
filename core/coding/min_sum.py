"""A layered min-sum decoder of quasi-cyclic LDPC codes, for several codewords side by side."""

from typing import NamedTuple

import numpy as np
from numpy import int16 as i16

from ..arrays import Array
from ..numerics.jit import helper, inline, kernel
from .matrices import BLOCK_COLUMNS

_LANES = 8  # codewords decoded side by side
_BATCH = 8 * _LANES  # codewords that are rounded at once, so that whole cache lines are read
# Rows begin and end on whole vectors of the widest kind: a store that straddles two costs double.
_VECTOR_VALUES = 32
# Beliefs are 16-bit, in eighths of a nat. With these limits, a bit's 12 checks cannot overflow one.
_STEPS_PER_NAT, _LARGEST_INPUT, _LARGEST_MESSAGE = 8, 1023, 2047


class Layout(NamedTuple):
    """Where the decoder finds each belief, in values from the start of its block's row.

    A block stays turned as its latest edge left it, and its row repeats it. So the next edge reads
    it, turned as that needs, in one piece.
    """

    starts: Array  # of each layer's edges
    columns: Array  # each edge's block
    reads: Array  # where each edge begins to read during a pass
    checks: Array  # and after one
    places: Array  # of each bit between passes, in whole lanes
    width: int  # the values in a block
    padded: int  # that, in whole vectors


def make_layout(starts: Array, columns: Array, shifts: Array, lifting: int) -> Layout:
    before, last = np.empty_like(shifts), np.empty(BLOCK_COLUMNS, np.int64)
    for column in range(BLOCK_COLUMNS):
        edges = np.flatnonzero(columns == column)
        before[edges], last[column] = np.roll(shifts[edges], 1), shifts[edges[-1]]
    rows = shifts - before, shifts - last[columns], np.arange(lifting) - last[:, None]
    reads, checks, places = (each.ravel() % lifting for each in rows)
    width = lifting * _LANES
    padded = -(-width // _VECTOR_VALUES) * _VECTOR_VALUES
    return Layout(starts, columns, reads * _LANES, checks * _LANES, places, width, padded)


@inline
def xor_into(total: Array, values: Array) -> None:
    for i in range(total.size):
        total[i] ^= values[i]


@helper
def _aligned(rows: int, columns: int) -> Array:
    """Zeros in 16 bits. `columns` is a whole number of vectors."""
    values = np.zeros(rows * columns + _VECTOR_VALUES, np.int16)
    first = -np.int64(values.ctypes.data) // 2 % _VECTOR_VALUES
    return values[first : first + rows * columns].reshape(rows, columns)


@inline
def _repeat(row: Array, start: int, width: int) -> None:
    """Fill a block's width from `start`, with the values that lie that far before."""
    source, target = row[start - width :], row[start : start + width]
    for i in range(target.size):
        target[i] = source[i]


@inline
def _magnitude(value: i16) -> i16:
    return max(value, i16(-value))


@inline
def _gather(
    beliefs: Array, messages: Array, other_beliefs: Array, other_messages: Array, work: Array
) -> None:
    """Note the signs and the two least of two blocks' inputs. Two at once halve the stores."""
    least, second, signs = work[0], work[1], work[2]
    for i in range(least.size):
        one, other = i16(beliefs[i] - messages[i]), i16(other_beliefs[i] - other_messages[i])
        low, high = min(_magnitude(one), _magnitude(other)), max(_magnitude(one), _magnitude(other))
        second[i] = min(min(second[i], high), max(least[i], low))
        least[i] = min(least[i], low)
        signs[i] ^= one ^ other


@inline
def _answer(beliefs: Array, messages: Array, work: Array, sixteenths: i16, updated: Array) -> None:
    """The checks' answers to a block, each from the other inputs alone, and its new beliefs."""
    least, second, signs = work[0], work[1], work[2]
    for i in range(messages.size):
        given, smallest, next_smallest = i16(beliefs[i] - messages[i]), least[i], second[i]
        size = next_smallest if _magnitude(given) == smallest else smallest
        size = i16(i16(size * sixteenths + 8) >> 4)
        answer = i16(-size) if i16(signs[i] ^ given) < 0 else size
        messages[i], updated[i] = answer, i16(given + answer)


@kernel
def _iterate(beliefs: Array, rows: Array, messages: Array, layout: Layout, sixteenths: int) -> None:
    """One pass. `rows` has each block's row of `beliefs`, and then the one that is spare."""
    work = _aligned(5, layout.padded)
    sure, silent = work[3], work[4]  # an input that changes nothing, to pair with an odd one
    sure[:] = _LARGEST_MESSAGE
    for layer in range(layout.starts.size - 1):
        work[0][:] = _LARGEST_MESSAGE
        work[1][:] = _LARGEST_MESSAGE
        work[2][:] = 0
        first, end = layout.starts[layer], layout.starts[layer + 1]
        for edge in range(first, end, 2):
            turned = beliefs[rows[layout.columns[edge]], layout.reads[edge] :]
            if edge + 1 < end:
                other = beliefs[rows[layout.columns[edge + 1]], layout.reads[edge + 1] :]
                _gather(turned, messages[edge], other, messages[edge + 1], work)
            else:
                _gather(turned, messages[edge], sure, silent, work)
        for edge in range(first, end):
            column = layout.columns[edge]
            turned, updated = beliefs[rows[column], layout.reads[edge] :], beliefs[rows[-1]]
            _answer(turned, messages[edge], work, i16(sixteenths), updated)
            _repeat(updated, layout.padded, layout.width)
            rows[column], rows[-1] = rows[-1], rows[column]


@kernel
def _passes(beliefs: Array, rows: Array, layout: Layout, stops_early: bool, failed: Array) -> bool:
    """Whether all codewords meet all checks. `failed` is negative in the lanes that do not."""
    sums, signs = _aligned(1, layout.padded)[0], i16(0)
    failed[:] = 0
    for layer in range(layout.starts.size - 1):
        sums[:] = 0
        for edge in range(layout.starts[layer], layout.starts[layer + 1]):
            xor_into(sums, beliefs[rows[layout.columns[edge]], layout.checks[edge] :])
        for i in range(sums.size):  # the sign bit is the decision
            failed[i] |= sums[i]
            signs = i16(signs | sums[i])
        if stops_early and signs < 0:
            break
    return bool(signs >= 0)


@kernel
def _decode_batch(
    batch: Array, count: int, layout: Layout, iterations: int, sixteenths: int, is_codeword: Array
) -> None:
    """Replace the ratios in the first `count` columns of `batch` by the last beliefs."""
    beliefs = _aligned(BLOCK_COLUMNS + 1, 2 * layout.padded)
    messages, failed = _aligned(layout.columns.size, layout.padded), _aligned(1, layout.padded)[0]
    rows, lifting = np.arange(BLOCK_COLUMNS + 1), len(batch) // BLOCK_COLUMNS
    # A bit's eight lanes are moved as one value of 16 bytes.
    batch_lanes, belief_lanes = batch.view(np.complex128), beliefs.view(np.complex128)
    for group in range(-(-count // _LANES)):
        for column in range(BLOCK_COLUMNS):
            for bit in range(column * lifting, (column + 1) * lifting):
                belief_lanes[rows[column], layout.places[bit]] = batch_lanes[bit, group]
            _repeat(beliefs[rows[column]], layout.width, layout.width)
            _repeat(beliefs[rows[column]], 2 * layout.width, layout.width)
        messages[:] = 0
        for iteration in range(iterations + 1):
            if iteration:
                _iterate(beliefs, rows, messages, layout, sixteenths)
            if _passes(beliefs, rows, layout, iteration < iterations, failed):
                break
        for column in range(BLOCK_COLUMNS):
            for bit in range(column * lifting, (column + 1) * lifting):
                batch_lanes[bit, group] = belief_lanes[rows[column], layout.places[bit]]
        for lane in range(min(_LANES, count - group * _LANES)):
            is_codeword[group * _LANES + lane] = failed[lane::_LANES].min() >= 0


@kernel
def min_sum(
    llrs: Array, layout: Layout, iterations: int, sixteenths: int, bits: Array, is_codeword: Array
) -> None:
    """Fill `bits` and `is_codeword`, as `LdpcCode.decode` gives them."""
    length, limit = len(llrs), np.float32(_LARGEST_INPUT)
    for first in range(0, llrs.shape[1], _BATCH):
        count = min(_BATCH, llrs.shape[1] - first)
        batch = np.zeros((length, -(-count // _LANES) * _LANES), np.int16)
        for bit in range(length):
            given, rounded = llrs[bit, first:], batch[bit]
            for i in range(count):
                steps = given[i] * np.float32(_STEPS_PER_NAT)
                steps = steps if steps > -limit else -limit  # also catches NaN
                rounded[i] = i16(np.rint(steps if steps < limit else limit))
        _decode_batch(batch, count, layout, iterations, sixteenths, is_codeword[first:])
        for bit in range(length):
            decided, believed = bits[bit, first:], batch[bit]
            for i in range(count):
                decided[i] = believed[i] < 0
