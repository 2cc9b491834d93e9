"""Removing the destination's own AN from a forwarded payload, by least squares.

The pilots give a first gain for the AN and for the message. Decisions then take the message out,
and what is left corrects both: a phase that wanders along the frame, and a short filter.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import uint64 as u64

from ..arrays import Floats, Labels, Samples
from ..jit import reduction
from ..qam import Qam
from .layout import CENTRE, PAYLOAD, PAYLOAD_SYMBOLS, QUIET, SOURCE_HEAD, length
from .pilots import Path, mean_power
from .pulse import mix
from .slot import Slot

_SEGMENT_SYMBOLS = 50
# The random walk that the phase smoother expects, in rad² a symbol. A tenfold error costs little.
_PHASE_WALK = 1e-6
_REACH = 3  # filter taps on each side of the main one
_PASSES = 2


@dataclass(frozen=True)
class Cancelled:
    """One payload in the constellation's units, and what a measure of the canceller needs."""

    before: Samples
    after: Samples
    labels: Labels
    an_power: float
    noise_power: float  # measured away from the payload
    an_terms: float  # the complex values that were fitted to the AN
    message_terms: float


def cancel(qam: Qam, slot: Slot, own: Path, relative_an: Samples) -> Cancelled:
    """`own` is the path of the destination's pilots, and `relative_an` the AN over their size."""
    scale = math.sqrt(qam.energy) / slot.amplitude
    before = slot.symbols[PAYLOAD] * np.float32(scale)
    noise = _noise_power(slot) * scale**2
    first_echo = mix(relative_an, own.gain * scale, own.radians, CENTRE - PAYLOAD.start)
    has_an = bool(relative_an.any())
    own_energy = abs(own.gain * scale) ** 2
    an_ends = own_energy * own.head.symbols, own_energy * own.tail.symbols
    message_ends = qam.energy * slot.source.head.symbols, qam.energy * slot.source.tail.symbols
    an_phase, message_phase = np.zeros((2, PAYLOAD_SYMBOLS // _SEGMENT_SYMBOLS + 2))
    after = before - first_echo
    an_terms = message_terms = 0.0
    for _ in range(_PASSES):
        message = qam.modulate(qam.demodulate(after))
        echo = _turn(first_echo, an_phase)
        error = before - echo - _turn(message, message_phase)
        an_terms = _follow_phase(error, echo, an_phase, *an_ends, noise)
        arrived = _turn(message, message_phase)
        message_terms = _follow_phase(error, arrived, message_phase, *message_ends, noise)
        echo = _turn(first_echo, an_phase)
        error = before - echo - _turn(message, message_phase)
        if has_an:
            _remove_filtered(error, echo, True)
        # The main tap stays with the pilots: wrong decisions would bias it.
        _remove_filtered(error, message, False)
        after = message + _turn(error, -message_phase)
    an_terms += (2 * _REACH + 0.5) * has_an
    message_terms += 2 * _REACH
    labels = qam.demodulate(after)
    return Cancelled(before, after, labels, mean_power(echo), noise, an_terms, message_terms)


def _noise_power(slot: Slot) -> float:
    """From the quiet gap and from what the source's pilots leave, where there is no AN."""
    pilots = slot.head_pilots
    error = slot.symbols[SOURCE_HEAD] - np.float32(slot.amplitude) * pilots
    for _ in range(2):
        _remove_filtered(error, pilots, True)
    energy = mean_power(error) * error.size + slot.gap_power * length(QUIET)
    return energy / (error.size - (2 * _REACH + 1) + length(QUIET))


@reduction
def _turn(values: Samples, phase: Floats) -> Samples:
    """Turn each segment by its phase, sloping towards its neighbours."""
    turned = np.empty(values.size, np.complex64)
    for segment in range(phase.size - 2):
        angle = phase[segment + 1]
        phasor = np.complex64(complex(math.cos(angle), math.sin(angle)))
        slope = (phase[segment + 2] - phase[segment]) / (2 * _SEGMENT_SYMBOLS)
        change = np.complex64(1j * slope) * phasor
        begin = u64(segment * _SEGMENT_SYMBOLS)
        for i in range(u64(_SEGMENT_SYMBOLS)):
            offset = np.float32(np.int32(i)) - np.float32((_SEGMENT_SYMBOLS - 1) / 2)
            here = complex(phasor.real + offset * change.real, phasor.imag + offset * change.imag)
            turned[begin + i] = values[begin + i] * np.complex64(here)
    return turned


@reduction
def _follow_phase(
    error: Samples, known: Samples, phase: Floats, head: float, tail: float, noise: float
) -> float:
    """Update the phase of `known` in each segment; return how many complex values that fitted.

    This is the Wiener smoother of a random walk, tied at each end to pilots of a given energy.
    """
    stiffness = noise / (2 * _PHASE_WALK * _SEGMENT_SYMBOLS)
    last = phase.size - 1
    weight, pull = np.zeros(phase.size), np.zeros(phase.size)
    weight[0], weight[last], terms = head, tail, 0.0
    for segment in range(1, last):
        energy, cross = np.float32(0), np.float32(0)
        begin = u64((segment - 1) * _SEGMENT_SYMBOLS)
        for i in range(begin, begin + u64(_SEGMENT_SYMBOLS)):
            energy += known[i].real * known[i].real + known[i].imag * known[i].imag
            cross += error[i].imag * known[i].real - error[i].real * known[i].imag
        weight[segment], pull[segment] = energy, cross + energy * phase[segment]
        terms += 0.5 * math.sqrt(energy / (energy + 4 * stiffness))
    for i in range(last):
        carried = stiffness / (weight[i] + stiffness)
        weight[i + 1] += carried * weight[i]
        pull[i + 1] += carried * pull[i]
    phase[last] = pull[last] / weight[last]
    for i in range(last - 1, -1, -1):
        phase[i] = (pull[i] + stiffness * phase[i + 1]) / (weight[i] + stiffness)
    return terms


@reduction
def _remove_filtered(error: Samples, known: Samples, main_tap: bool) -> None:
    """Subtract from `error` its fit to each shift of `known`, one tap at a time."""
    for lag in range(-_REACH, _REACH + 1):
        if lag == 0 and not main_tap:
            continue
        size = u64(error.size - abs(lag))
        left, shifted = error[max(lag, 0) :], known[max(-lag, 0) :]
        real, imag, energy = np.float32(0), np.float32(0), np.float32(1e-30)
        for i in range(size):
            real += left[i].real * shifted[i].real + left[i].imag * shifted[i].imag
            imag += left[i].imag * shifted[i].real - left[i].real * shifted[i].imag
            energy += shifted[i].real * shifted[i].real + shifted[i].imag * shifted[i].imag
        tap = np.complex64(complex(real / energy, imag / energy))
        for i in range(size):
            left[i] -= tap * shifted[i]
