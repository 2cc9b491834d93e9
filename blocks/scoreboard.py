"""Counts both receivers' errors over the same frames, afresh for each AN setting."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Labels, Samples
from ..core.piecewise import total_energy
from .block import Block, Input
from .error_counter import ErrorCounter
from .frame import AN_SETTING, EXCERPT, GAINS, LABELS, SAMPLES, Span


@dataclass
class Tally:
    relay: ErrorCounter
    destination: ErrorCounter
    an_energy: float = 0.0


class Scoreboard(Block):
    sent = Input(LABELS)
    overheard = Input(LABELS)
    received = Input(LABELS)
    an = Input(SAMPLES)
    setting = Input(AN_SETTING)
    gains = Input(GAINS)
    at_relay = Input(EXCERPT)
    before_cancelling = Input(EXCERPT)
    after_cancelling = Input(EXCERPT)

    def __init__(self, coherence: int) -> None:
        self._coherence = coherence
        self.tallies = [self._new_tally()]  # one for each epoch
        self.frames_lost = 0
        self.latest_gains: Array | None = None
        self.excerpts = [np.empty(0, np.complex64)] * 3

    def _new_tally(self) -> Tally:
        return Tally(ErrorCounter(self._coherence), ErrorCounter(self._coherence))

    def process(
        self,
        span: Span,
        sent: Labels,
        overheard: Labels,
        received: Labels,
        an: Samples,
        setting: Array,
        gains: Array,
        *excerpts: Samples,
    ) -> None:
        while len(self.tallies) <= setting["epoch"].item():
            self.tallies.append(self._new_tally())
        tally = self.tallies[-1]
        tally.relay.process(span, sent, overheard)
        tally.destination.process(span, sent, received)
        tally.an_energy += total_energy(an)
        self.latest_gains = gains
        for index, excerpt in enumerate(excerpts):
            if excerpt.size:
                self.excerpts[index] = excerpt

    def skip(self, span: Span) -> None:
        self.frames_lost += 1
