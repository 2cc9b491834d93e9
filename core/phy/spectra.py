"""What echoes do to the link's levels, worked out from the responses that the destination hears."""

import math

import numpy as np

from ..arrays import Array, Complexes, Floats
from ..numerics.jit import reduction
from .response import FLAT, PULSE_SPECTRUM, mismatch, spectrum_of
from .shaping import unfiltered

_FLOOR = 0.01  # of the pulse's spectrum: below this, an estimate is mostly noise
_USUAL_NOISE = 0.01  # for the shape of an equaliser: it matters only in a deep null
_NOISELESS_HOP = 1e12
_WHITENING = np.sqrt(PULSE_SPECTRUM / (PULSE_SPECTRUM**2 + _FLOOR**2))


class LinkSpectra:
    """Takes the second hop out of the message's and the AN's responses, to see them at the relay.

    The destination's own signal crosses that hop twice, so the size of its response is the hop's
    power response. That asks for reciprocity in the echoes alone, not in the radios' gains.
    Both responses are scaled so that the destination's equaliser gives them a gain of 1.
    """

    def __init__(
        self, message: Complexes = FLAT, an: Complexes = FLAT, shaping: Complexes | None = None
    ) -> None:
        round_trip = np.abs(unfiltered(an, shaping))
        floor = _FLOOR**2
        hop = (round_trip * PULSE_SPECTRUM + floor * round_trip.mean()) / (
            PULSE_SPECTRUM**2 + floor
        )
        hop /= np.mean(hop * PULSE_SPECTRUM)
        self._second_hop, undone = hop.reshape(2, -1), _WHITENING / np.sqrt(hop)
        message_in, an_in = spectrum_of(message) * undone, spectrum_of(an) * undone
        flat = _power(PULSE_SPECTRUM * _WHITENING)
        # Each one's energy at the relay over the square of its gain after the equaliser.
        self.message_gain, self.an_gain = _power(message_in) / flat, _power(an_in) / flat
        a, b = (each.reshape(2, -1) / math.sqrt(2 * _power(each)) for each in (message_in, an_in))
        self._message = np.abs(a) ** 2  # each frequency of the symbols is a column
        self._an = np.sum(np.abs(b) ** 2, axis=0)
        shared = np.sum(a.conj() * b, axis=0)
        self._shared = np.abs(shared) ** 2
        # The two after the relay's equaliser. What no gain makes of one the other, misses.
        folded = self._message.sum(axis=0)
        message_out, an_out = folded / (folded + _USUAL_NOISE), shared / (folded + _USUAL_NOISE)
        self.mismatch = mismatch(an_out, message_out, any_delay=False)

    def at_relay(self, snr: float) -> float:
        """The relay's SNR after a linear MMSE equaliser, with no AN."""
        return self.at_destination(snr, _NOISELESS_HOP)

    def at_destination(self, snr: float, second_hop: float) -> float:
        """The destination's, where the forwarded noise is `second_hop` times its own."""
        return _equalised_snr(self._message, self._second_hop, snr, second_hop)

    def peak_sinr(self, snr: float, anr: float) -> float:
        """The SINR of the relay's best linear receiver, at the frequency that suits it best.

        In the roll-off it hears each frequency twice, and can null AN whose response differs.
        """
        return float(self.sinrs(snr, anr).max())

    def sinrs(self, snr: float, anr: float) -> Floats:
        """That receiver's SINR at each frequency of the symbols."""
        return _sinrs(self._message, self._an, self._shared, snr, anr)


@reduction
def _sinrs(message: Floats, an: Floats, shared: Floats, snr: float, anr: float) -> Floats:
    sinrs = np.empty(an.size)
    for i in range(an.size):
        sinrs[i] = snr * (message[0, i] + message[1, i] - anr * shared[i] / (1 + anr * an[i]))
    return sinrs


@reduction
def _equalised_snr(message: Floats, hop: Floats, snr: float, second_hop: float) -> float:
    """After an unbiased linear MMSE equaliser."""
    signal = error = 0.0
    for i in range(message.shape[1]):
        folded = 0.0
        for row in range(2):
            k = second_hop * hop[row, i]
            folded += snr * message[row, i] * k / (k + 1)
        signal, error = signal + folded / (1 + folded), error + 1 / (1 + folded)
    return signal / error


def _power(spectrum: Array) -> float:
    return float(np.mean(np.abs(spectrum) ** 2))
