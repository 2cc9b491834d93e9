"""forwarded = β·y, with β² = Pr over the relay's mean input power."""

import numpy as np

from ..core.arrays import Array, Samples
from ..core.relaying import amplify
from .block import Block, Input, Output
from .frame import RECEPTION, SAMPLES, Span


class AmplifyForward(Block):
    heard = Input(SAMPLES)
    reception = Input(RECEPTION)
    forwarded = Output(SAMPLES)

    def __init__(self, relay_power: float) -> None:
        self.relay_power = float(relay_power)

    def process(self, span: Span, heard: Samples, reception: Array) -> Samples:
        forwarded = np.empty(span.symbols, np.complex64)
        amplify(heard, reception, self.relay_power, forwarded)
        return forwarded
