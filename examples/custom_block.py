"""A new block in a new graph: does AN still work if its amplifier clips the bursts?"""

import numpy as np

from relayveil import FixedChannel, Graph, Qam, blocks, make_law
from relayveil.blocks import SAMPLES, Block, Input, Output


class Clipper(Block):
    """y = x·min(1, limit/|x|)."""

    samples = Input(SAMPLES)
    clipped = Output(SAMPLES)

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def process(self, span: blocks.Span, samples: np.ndarray) -> np.ndarray:
        return samples * (self.limit / np.maximum(np.abs(samples), self.limit))


qam = Qam(16, energy=100)
law = make_law("two-point", qam, power=4)

for limit in (4.0, 3.0, 2.0):
    source, fading = blocks.QamSource(qam, seed=1), blocks.Fading(FixedChannel())
    generator, clipper = blocks.AnGenerator(law, seed=1), Clipper(limit)
    uplink = blocks.Uplink(qam, seed=1)
    relay, counter = blocks.Demodulator(qam), blocks.ErrorCounter()

    graph = Graph()
    graph.connect(source.samples, uplink.source)
    graph.connect(fading.gains, generator.gains, uplink.gains)
    graph.connect(generator.an, clipper.samples)
    graph.connect(clipper.clipped, uplink.an)
    graph.connect(generator.setting, uplink.setting)
    graph.connect(uplink.heard, relay.samples)
    graph.connect(uplink.reception, relay.reception)
    graph.connect(relay.labels, counter.decided)
    graph.connect(source.labels, counter.sent)
    graph.place("destination", generator, clipper)  # the other blocks share a second process

    count = graph.run(symbols=1e6)[counter]
    print(f"|z| up to {limit}: relay SER {count['errors'] / count['symbols']:.4f}")
