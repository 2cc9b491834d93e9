"""Takes a few equalised samples now and then, for the monitor's constellations."""

import math
import time

import numpy as np

from ..core.arrays import Array, Samples
from ..core.qam import Qam
from .block import Block, Input, Output
from .frame import EXCERPT, RECEPTION, SAMPLES, Span

EXCERPT_SYMBOLS = 256
_PERIOD_S = 0.04
_NOTHING = np.empty(0, np.complex64)


def excerpt(samples: Samples, reception: Array, qam: Qam) -> Samples:
    """The first samples of a frame, scaled so that clean points lie on the odd integers."""
    head = samples[:EXCERPT_SYMBOLS]
    runs = reception[:EXCERPT_SYMBOLS]
    gains = runs["gain"][np.searchsorted(runs["symbols"].cumsum(), np.arange(head.size), "right")]
    return np.asarray(head / (gains * qam.half_spacing), np.complex64)


class Probe(Block):
    samples = Input(SAMPLES)
    reception = Input(RECEPTION)
    excerpt = Output(EXCERPT)

    def __init__(self, qam: Qam) -> None:
        self.qam = qam
        self._due_s = -math.inf

    def process(self, span: Span, samples: Samples, reception: Array) -> Samples:
        if (now_s := time.monotonic()) < self._due_s:
            return _NOTHING
        self._due_s = now_s + _PERIOD_S
        return excerpt(samples, reception, self.qam)
