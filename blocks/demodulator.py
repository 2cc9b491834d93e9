"""The coherent ML decision in Gaussian noise: the label of the point nearest to y/gain.

The unaware relay uses it with gain h, and the destination with gain gβh.
"""

from ..core.arrays import Array, Labels, Samples
from ..core.qam import Qam
from .block import Block, Input, Output
from .frame import LABELS, RECEPTION, SAMPLES, Span


class Demodulator(Block):
    samples = Input(SAMPLES)
    reception = Input(RECEPTION)
    labels = Output(LABELS)

    def __init__(self, qam: Qam) -> None:
        self.qam = qam

    def process(self, span: Span, samples: Samples, reception: Array) -> Labels:
        return self.qam.demodulate(samples, reception)
