"""The second process of a first use: compiles the kernels that the link will need last.

It leaves them in the cache. Nothing waits for it, or depends on it.
"""

import gc
import os
import sys

import numpy as np

from ...blocks import AmplifyForward, Canceller, Demodulator, Downlink
from ...blocks.an_generator import an_setting
from ...core.laws.built_in import make_law
from ...core.phy.canceller import cancel
from ...core.phy.header import Header
from ...core.phy.layout import PAYLOAD, SLOT_SYMBOLS
from ...core.phy.pilots import Path, PilotFit
from ...core.phy.presence import is_an_throughout
from ...core.phy.slot import Slot
from ...core.phy.spurs import SpurCanceller
from ...core.piecewise import fixed_gains, fixed_reception, total_energy
from ...core.qam import Qam
from ...core.stats.scorer import ErrorTally
from .warm_up import warm_up_laws


def _warm_up_receivers() -> None:
    qam, gains, reception = Qam(4), fixed_gains(1), fixed_reception(1)
    samples, labels = np.zeros(1, np.complex64), np.zeros(1, np.uint16)
    ErrorTally().add(0, labels, labels)
    total_energy(samples)
    Canceller(qam, 1)(samples, samples, gains, an_setting(make_law("none", qam, 0)))
    Downlink()(samples, gains)
    Demodulator(qam)(samples, reception)
    AmplifyForward(1)(samples, reception)


def _warm_up_canceller() -> None:
    qam, symbols = Qam(4), np.ones(SLOT_SYMBOLS, np.complex64)
    path = Path(1 + 0j, 0.0, 0.0, PilotFit(1 + 0j, 0.0, 0.0, 1.0, 1, 1.0), 1, 1.0, 1.0, True)
    slot = Slot(Header(0), symbols, symbols, path, path, 1.0, 1.0, 1.0, 1.0, 0.0, None)
    is_an_throughout(qam, slot, cancel(qam, slot, symbols[PAYLOAD], SpurCanceller()))


if __name__ == "__main__":
    gc.disable()  # it would sweep Numba's many lasting objects again and again
    if hasattr(os, "nice"):
        os.nice(10)  # on a busy computer it must not slow the process that it helps
    if sys.argv[1] == "emulated":
        _warm_up_receivers()
    else:
        _warm_up_canceller()
        warm_up_laws(Qam(4), detects=False)
