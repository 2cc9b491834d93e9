"""Learns how the destination's own signal comes back, and filters it to match the message."""

import operator
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Complexes, Samples
from ...core.phy import layout
from ...core.phy.corrector import Corrector
from ...core.phy.equaliser import MAIN, OUTPUT_LAGS
from ...core.phy.fir import fir
from ...core.phy.response import FLAT, ResponseEstimator, delay_spread_symbols, mismatch, through
from ...core.phy.shaping import FILTER_LAGS, design_shaping, unfiltered
from ...core.phy.slot import Slot
from ...core.phy.spectra import LinkSpectra

_ROWS = np.arange(layout.DESTINATION_HEAD.start - 8, layout.DESTINATION_TAIL.stop + 12)
_FIRST_FRAMES, _LATER_FRAMES = 4, 8  # to learn from before a filter is designed
_LEAST_MISMATCH = 1e-4
_HIDDEN = 20  # times the responses' errors, which undoing the second hop enlarges
_LEAST_TAP = 5e-4


@dataclass(eq=False)
class Shaping:
    """A filter, or none, and the response with which symbols sent through it come back."""

    is_trained: bool = False  # the first bursts go out before anything is known
    taps: Complexes | None = None
    own: ResponseEstimator = field(default_factory=ResponseEstimator)
    differs: bool = False  # from the message's response, by more than noise explains

    def applied(self, samples: Samples) -> Samples:
        return samples if self.taps is None else fir(samples, self.taps, FILTER_LAGS[0])


class AnShaper:
    """`mismatch` is the share of the AN's power that misses its symbol at the relay."""

    def __init__(self) -> None:
        self.shaping = Shaping()
        self.mismatch = self.delay_spread_symbols = 0.0
        self.spectra = LinkSpectra()
        self._described = FLAT, FLAT  # the message's response and the AN's, as `spectra` has them
        self.has_echoes = False
        self._echo_taps: tuple[tuple[object, ...], Complexes] | None = None

    @property
    def is_ready(self) -> bool:
        return self.shaping.is_trained

    def learn(
        self, slot: Slot, corrector: Corrector, shaping: Shaping, own: Samples, message: Samples
    ) -> None:
        """From a slot that holds the symbols `own` and `message`, relative to their pilots."""
        path = corrector.path
        rest = slot.received - through(slot.amplitude * corrector.response, message)
        shaping.own.add(rest, own, _ROWS)
        if shaping is not self.shaping or shaping.own.frames < _FIRST_FRAMES:
            return
        shaping.differs = shaping.own.differs_from(path.response, path.error, _LEAST_MISMATCH)
        if not self.is_ready or shaping.own.frames % _LATER_FRAMES == 0:
            self._review(corrector)
        self._describe(corrector)

    def _review(self, corrector: Corrector) -> None:
        shaping, wanted, was_ready = self.shaping, corrector.response, self.is_ready
        if shaping.differs:
            response = shaping.own.response
            if was_ready:  # keep the angle at which the AN arrives
                response = _at_unit_gain(response, corrector)
            taps, expected = design_shaping(unfiltered(response, shaping.taps), wanted)
            if mismatch(expected, wanted) < mismatch(response, wanted) / 2:
                self.shaping = Shaping(True, taps, ResponseEstimator(expected), differs=True)
        if not self.is_ready:  # begin again, as the round trip is about to be trimmed
            self.shaping = Shaping(
                True, None, ResponseEstimator(shaping.own.response), shaping.differs
            )

    def _describe(self, corrector: Corrector) -> None:
        shaping = self.shaping
        own = _at_unit_gain(shaping.own.response, corrector)
        message = _at_unit_gain(corrector.path.response, corrector)
        self.spectra, self._described = LinkSpectra(message, own, shaping.taps), (message, own)
        self.has_echoes = corrector.has_echoes or shaping.differs or shaping.taps is not None
        spread = delay_spread_symbols(message, corrector.path.error) if self.has_echoes else 0.0
        self.delay_spread_symbols = spread
        # A null of the second hop hides from the destination a mismatch that the relay does see.
        is_hidden = self.spectra.mismatch > _HIDDEN * (shaping.own.error + corrector.path.error)
        self.mismatch = self.spectra.mismatch if shaping.differs or is_hidden else 0.0

    def as_heard(self, an: Samples, shaping: Shaping, corrector: Corrector) -> Samples:
        """A payload's AN after the equaliser, but for its gain."""
        if not self.has_echoes:
            return an
        state = shaping.own.response, corrector.equaliser
        if not (self._echo_taps and all(map(operator.is_, state, self._echo_taps[0]))):
            taps = corrector.equaliser.output(_at_unit_gain(shaping.own.response, corrector))
            self._echo_taps = state, np.where(np.abs(taps) > _LEAST_TAP, taps, 0)
        return fir(an, self._echo_taps[1], OUTPUT_LAGS[0])

    def foreseen_difference(self, shaping: Shaping, corrector: Corrector) -> Complexes:
        """What a payload's AN should show beyond `as_heard`, less its message's taps.

        That is after the equaliser and at `OUTPUT_LAGS`, if the room is as `spectra` has it.
        """
        heard = shaping.own.response if self.has_echoes else FLAT
        outputs = (corrector.equaliser.output(each) for each in (*self._described, heard))
        message_taps, own_taps, heard_taps = (taps / taps[MAIN] for taps in outputs)
        return np.asarray(own_taps - heard_taps - message_taps)


def _at_unit_gain(response: Complexes, corrector: Corrector) -> Complexes:
    return np.asarray(response / corrector.equaliser.output(response)[MAIN])
