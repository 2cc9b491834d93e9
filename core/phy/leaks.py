"""Finding and removing carrier leaks. Each of the three radios' carriers is a tone in the band."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Complexes, Floats, Samples
from ..numerics.jit import reduction
from .layout import CENTRE, KNOWN_ROWS, PAYLOAD, PAYLOAD_SYMBOLS, QUIET, SLOT_SYMBOLS
from .mixer import mix, sum_at
from .pilots import mean_power
from .spectrum import strongest_line

_TIMES = (KNOWN_ROWS - CENTRE).astype(float)
_ONES = np.ones(SLOT_SYMBOLS, np.complex64)
_SAME_RAD = 6e-4  # a symbol: tones closer than this are one tone within a slot
_LEAST_RIDGE = 0.01
_CLOSE_RAD = 0.02  # a symbol: the pilots before the payload cannot tell closer tones apart
_LEAST_SHARE = 0.01
_BLOCK_SYMBOLS = 32
_FOUND = 20  # times the mean of a periodogram: noise passes it once in 100,000 slots
_PRESENT = 3  # times the power that a fit to noise alone has
_MEMORY_FRAMES = 16


def tone(cfo_rad_per_symbol: float, amplitude: complex = 1) -> Samples:
    """A slot's worth, which has this amplitude at the slot's centre."""
    return mix(_ONES, amplitude, cfo_rad_per_symbol, CENTRE)


class Leaks(NamedTuple):
    """What kernels need to know of the leaks."""

    present: int = 0  # a bit each for the receiver's carrier, the source's and the third
    third_rad: float = 0.0  # from the receiver's carrier
    ridge: float = 1.0


class LeakCanceller:
    """A receiver knows its own carrier and the source's, and finds the third in an empty payload.

    Each slot's amplitudes are fitted where the symbols are known, as the phases of a forwarded
    slot are new each time. Those symbols cannot tell apart tones that lie close together, so such
    tones are found as a group, and the payload helps to fit them. Frequencies are in radians a
    symbol.
    """

    def __init__(self) -> None:
        self._third_rad: float | None = None  # from this receiver's carrier
        self._strengths, self._frames = np.zeros(3), 0
        self._power = 0.0  # of all the tones, over the noise
        self.found = Leaks()

    def frequencies(self, own_rad: float, source_rad: float, every: bool = False) -> Floats:
        """The tones that are present, in a signal where those two carriers lie here."""
        leaks = self._every if every else self.found
        return tones_of(leaks, float(own_rad), float(source_rad))[1]

    @property
    def _every(self) -> Leaks:
        return Leaks(0b011) if self._third_rad is None else Leaks(0b111, float(self._third_rad))

    def learn(self, symbols: Samples, expected: Samples, own_rad: float, source_rad: float) -> None:
        """From a slot that still has its tones."""
        is_found = self._search(symbols, own_rad, source_rad)
        kept, rads = tones_of(self._every, float(own_rad), float(source_rad))
        amplitudes, found, power, error = _fit(symbols, expected, rads)
        strengths = np.zeros(3)
        # The limit lets a tone that has gone be forgotten in a few dozen slots.
        strengths[kept] = np.minimum(found, 10 * _PRESENT)
        self._frames = min(self._frames + 1, _MEMORY_FRAMES)
        self._strengths += (strengths - self._strengths) / max(self._frames, 4)
        self._power += (power - self._power) / self._frames
        if self._third_rad is not None and strengths[2] > 3 * _PRESENT and not is_found:
            times = _TIMES - _TIMES.mean()  # one Gauss-Newton step, damped
            slope = 1j * times * amplitudes[-1] * np.exp(1j * rads[-1] * _TIMES)
            self._third_rad += 0.2 * np.vdot(slope, error).real / np.vdot(slope, slope).real
        present = int((self._strengths > _PRESENT) @ [0b001, 0b010, 0b100])
        self.found = Leaks(present, self._every.third_rad, _LEAST_RIDGE + 1 / self._power)

    def _search(self, symbols: Samples, own_rad: float, source_rad: float) -> bool:
        blocks = symbols[PAYLOAD].reshape(-1, _BLOCK_SYMBOLS)
        is_quiet = np.mean(np.abs(blocks) ** 2, axis=1) < 2.5 * mean_power(symbols[QUIET])
        if is_quiet.mean() < 0.75:
            return False
        mask = np.repeat(is_quiet, _BLOCK_SYMBOLS)
        known = np.stack([tone(rad)[PAYLOAD] * mask for rad in (own_rad, source_rad)], axis=1)
        rest = symbols[PAYLOAD] * mask
        basis, sizes, _ = np.linalg.svd(known, full_matrices=False)
        basis = basis[:, sizes > 0.1 * sizes[0]].T
        rest = rest - (basis.conj() @ rest) @ basis
        powers = np.abs(np.fft.fft(np.vstack([rest, basis]), 8 * SLOT_SYMBOLS)) ** 2
        # Taking the known tones out has also taken a share of any tone near them.
        shares_left = np.maximum(1 - powers[1:].sum(axis=0) / mask.sum(), _LEAST_SHARE)
        rad, strength = strongest_line(powers[0] / shares_left)
        if strength < _FOUND:
            return False
        found = rad - own_rad
        if self._third_rad is not None and abs(found - self._third_rad) < 1 / PAYLOAD_SYMBOLS:
            found = (found + self._third_rad) / 2
        self._third_rad = found
        return True


@reduction
def tones_of(leaks: Leaks, own_rad: float, source_rad: float) -> tuple[Array, Floats]:
    """Which carriers are present and distinct, and their frequencies."""
    carriers = own_rad, source_rad, own_rad + leaks.third_rad
    kept, rads, count = np.empty(3, np.int64), np.empty(3), 0
    for index in range(3):
        is_new = leaks.present >> index & 1 == 1
        for other in range(count):
            is_new &= abs(carriers[index] - rads[other]) > _SAME_RAD
        if is_new:
            kept[count], rads[count], count = index, carriers[index], count + 1
    return kept[:count], rads[:count]


@reduction
def fit_tones(
    symbols: Samples, expected: Samples, rads: Floats, ridge: float, uses_payload: bool
) -> Complexes:
    """Their amplitudes at the slot's centre. `expected` is the source's pilots, up to a gain."""
    _, gram, cross = _normal_equations(symbols, expected, rads, ridge)
    are_close = False
    for j in range(rads.size):
        for k in range(j):
            are_close |= abs(rads[j] - rads[k]) < _CLOSE_RAD
    if uses_payload and are_close:  # with its message and AN taken as noise
        payload, origin = symbols[PAYLOAD], float(CENTRE - PAYLOAD.start)
        weight = min(mean_power(symbols[QUIET]) / (mean_power(payload) + 1e-30), 1.0)
        ones = np.ones(payload.size, np.complex64)
        for j in range(rads.size):
            cross[j] += weight * sum_at(payload, rads[j], origin)
            for k in range(rads.size):
                gram[j, k] += weight * sum_at(ones, rads[j] - rads[k], origin)
    return _solved(gram, cross)[:-2]


def _fit(
    symbols: Samples, expected: Samples, rads: Floats
) -> tuple[Complexes, Floats, float, Array]:
    """The tones' amplitudes and strengths, their power over the noise, and what is left.

    A strength is the energy at a tone's frequency over the noise, with or without the other tones.
    """
    basis, gram, cross = _normal_equations(symbols, expected, rads, _LEAST_RIDGE)
    inverse, seen = np.linalg.inv(gram), symbols[KNOWN_ROWS]
    fitted = inverse @ cross
    error = seen - fitted @ basis
    noise = float(np.vdot(error, error).real) / (seen.size - len(basis)) + 1e-30
    amplitudes, tones = fitted[:-2], fitted[:-2] @ basis[:-2]
    alone = np.abs(amplitudes) ** 2 / inverse.diagonal().real[:-2]
    in_group = np.abs(basis[:-2].conj() @ tones) ** 2 / seen.size
    power = float(np.vdot(tones, tones).real) / seen.size / noise + 1e-30
    return amplitudes, np.maximum(alone, in_group) / noise, power, error


@reduction
def _normal_equations(
    symbols: Samples, expected: Samples, rads: Floats, ridge: float
) -> tuple[Complexes, Complexes, Complexes]:
    """For the tones, and then the pilots before and after the payload: basis, Gram matrix, sums."""
    rows, count = KNOWN_ROWS, rads.size + 2
    basis = np.zeros((count, rows.size), np.complex128)
    for k in range(rads.size):
        step, phasor = cmath.exp(1j * rads[k]), 0j
        for i in range(rows.size):
            follows = i > 0 and rows[i] == rows[i - 1] + 1
            phasor = phasor * step if follows else cmath.exp(1j * rads[k] * (rows[i] - CENTRE))
            basis[k, i] = phasor
    for i in range(rows.size):
        basis[rads.size + (rows[i] > CENTRE), i] = expected[rows[i]]
    gram, cross = np.zeros((count, count), np.complex128), np.zeros(count, np.complex128)
    for j in range(count):
        for i in range(rows.size):
            cross[j] += basis[j, i].conjugate() * symbols[rows[i]]
        for k in range(j + 1):
            total = 0j
            for i in range(rows.size):
                total += basis[j, i].conjugate() * basis[k, i]
            gram[j, k], gram[k, j] = total, total.conjugate()
        gram[j, j] += ridge if j < rads.size else _LEAST_RIDGE
    return basis, gram, cross


@reduction
def _solved(gram: Complexes, cross: Complexes) -> Complexes:
    """Gauss-Jordan in place. For five unknowns in every slot, LAPACK's call costs the most."""
    for j in range(cross.size):
        for i in range(cross.size):
            if i != j:
                share = gram[i, j] * (1 / gram[j, j].real)
                cross[i] -= share * cross[j]
                for k in range(cross.size):
                    gram[i, k] -= share * gram[j, k]
    for j in range(cross.size):
        cross[j] *= 1 / gram[j, j].real
    return cross


def power_without_tones(symbols: Samples, rads: Floats) -> float:
    """The power of white noise among tones of these frequencies and any amplitudes."""
    if not rads.size:
        return mean_power(symbols)
    basis = np.exp(1j * np.arange(symbols.size)[:, None] * rads)
    fitted, _, rank, _ = np.linalg.lstsq(basis, symbols, rcond=1e-4)
    return math.fsum(np.abs(symbols - basis @ fitted) ** 2) / (symbols.size - int(rank))
