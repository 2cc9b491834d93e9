"""The MAP decision of a relay that knows h, g and the law, but not the key."""

import numpy as np

from ..an_law import AnLaw
from ..arrays import Array, Labels, Samples
from ..baselines import GaussianLaw, SilentLaw, UniformLaw
from ..errors import InputError
from ..piecewise import RECEPTION
from ..qam import Qam
from ..two_point import TwoPointLaw
from .lattice import LatticeLaw
from .likelihoods import decide_few, decide_many

_RUNS_AT_ONCE = 2048  # bounds the memory that lists of lattice points take


def slicer_is_map(law: AnLaw) -> bool:
    """AN plus noise is round and thins out with distance, so the nearest message is likeliest."""
    return isinstance(law, GaussianLaw | UniformLaw | SilentLaw)


def detect(law: AnLaw, samples: Samples, gains: Array) -> Labels:
    """The likeliest label for each sample of y, given the runs of `GAINS` that cover them."""
    qam = law.qam
    if slicer_is_map(law):
        return _slice(qam, samples, gains)
    h, g = gains["h"].astype(complex), gains["g"].astype(complex)
    if isinstance(law, TwoPointLaw):
        labels = np.empty(samples.size, np.uint16)
        decide_few(samples, gains, qam.half_spacing, qam.side, *law.orbits(h, g), labels)
        return labels
    if not isinstance(law, LatticeLaw):
        raise InputError(f"the aware relay has no detector for {type(law).__name__}")
    labels = _slice(qam, samples, gains)
    plan, sliced = law.plan(h, g)
    begin = 0
    for first in range(0, gains.size, _RUNS_AT_ONCE):
        runs = slice(first, first + _RUNS_AT_ONCE)
        symbols = slice(begin, begin := begin + int(gains["symbols"][runs].sum()))
        if not sliced[runs].all():
            offsets = plan.select(runs).offsets(~sliced[runs])
            geometry = qam.half_spacing, qam.side
            decide_many(samples[symbols], gains[runs], *geometry, *offsets, labels[symbols])
    return labels


def worst_work_per_symbol(qam: Qam, turned_lattice: bool) -> float:
    """What `detect` costs on the worst channel with any law, in units of about a nanosecond.

    Only a lattice with a keying error has more than about a hundred points to weigh.
    """
    return (2000 if turned_lattice else 100) * (20 + 5 * qam.side + 0.3 * qam.order)


def _slice(qam: Qam, samples: Samples, gains: Array) -> Labels:
    reception = np.zeros(gains.size, RECEPTION)
    reception["symbols"], reception["gain"] = gains["symbols"], gains["h"]
    return qam.demodulate(samples, reception)
