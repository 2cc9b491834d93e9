"""cleaned = r − g²βz: the destination takes its own AN out of what the relay returns."""

import numpy as np

from ..core.arrays import Array, Samples
from ..core.qam import Qam
from ..core.relaying import cancel
from .block import Block, Input, Output
from .frame import AN_SETTING, GAINS, RECEPTION, SAMPLES, Span


class Canceller(Block):
    returned = Input(SAMPLES)
    an = Input(SAMPLES)
    gains = Input(GAINS)
    setting = Input(AN_SETTING)
    cleaned = Output(SAMPLES)
    reception = Output(RECEPTION)

    def __init__(self, qam: Qam, relay_power: float) -> None:
        self._energy, self._relay_power = float(qam.energy), float(relay_power)

    def process(
        self, span: Span, returned: Samples, an: Samples, gains: Array, setting: Array
    ) -> tuple[Samples, Array]:
        cleaned = np.empty(span.symbols, np.complex64)
        reception = np.empty(gains.size, RECEPTION.dtype)
        powers = self._energy, setting["power"].item(), self._relay_power
        cancel(returned, an, gains, *powers, cleaned, reception)
        return cleaned, reception
