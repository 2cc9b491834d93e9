"""How thermal noise changes the best lattice law.

Noise hides small misses, so the AN gains by reaching past the decision boundary: on a lattice
stretched to a half step of √(margin² + stretch), or as the two-point law. Which is best is
found by integrating the aware relay's SER, once for each cell of a table that fills as channels
fall into it. A cell's entry depends on the order and the cell alone, so every process agrees.
"""

import math
from functools import cache

import numpy as np

from ..arrays import Floats
from .integration import Channels, fibonacci_shifts, integrate
from .lattice_plan import TWO_POINT, Plan

_STRETCHES = (0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.4)
# In octaves: the margin, and the reach over √(margin² + ½).
_FIRST_ROW, _LAST_ROW, _ROWS_PER_OCTAVE = -2.5, 3.0, 4
_FIRST_COLUMN, _LAST_COLUMN, _COLUMNS_PER_OCTAVE = -3.5, 2.0, 8
_SHIFTS = fibonacci_shifts(13)
_WORTHWHILE = 1.001  # a smaller gain could be the integral's error
_MAX_STRETCHED_POWER = 17  # five points wide; more cost the detector time and gain nothing


@cache
def _table(side: int) -> Floats:
    rows = round((_LAST_ROW - _FIRST_ROW) * _ROWS_PER_OCTAVE) + 1
    return np.full((rows, round((_LAST_COLUMN - _FIRST_COLUMN) * _COLUMNS_PER_OCTAVE) + 1), np.nan)


def best_stretches(side: int, margins: Floats, reaches: Floats) -> Floats:
    """The stretch for each channel, or `TWO_POINT`. Past the table's far edges it is 0."""
    table = _table(side)
    ratios = reaches / np.sqrt(margins**2 + 0.5)
    rows = _cell(margins, _FIRST_ROW, _ROWS_PER_OCTAVE)
    columns = _cell(ratios, _FIRST_COLUMN, _COLUMNS_PER_OCTAVE)
    inside = (rows < table.shape[0]) & (columns < table.shape[1])
    cells = (rows * table.shape[1] + columns)[inside].astype(int)
    entries = table.ravel()
    if (missing := np.isnan(entries[cells])).any():
        new = np.unique(cells[missing])
        row, column = np.divmod(new, table.shape[1])
        margin = 2 ** (_FIRST_ROW + row / _ROWS_PER_OCTAVE)
        ratio = 2 ** (_FIRST_COLUMN + column / _COLUMNS_PER_OCTAVE)
        entries[new] = _search(side, margin, ratio * np.sqrt(margin**2 + 0.5))
    stretches = np.zeros(margins.size)
    stretches[inside] = entries[cells]
    return stretches


def _cell(values: Floats, first_octave: float, per_octave: int) -> Floats:
    # Round decibels land on the edges of round cells, where the last bit would pick the cell.
    octaves = np.log2(np.maximum(values, 2**first_octave)) - first_octave
    return np.asarray(np.floor(octaves * per_octave + math.pi / 6.3))


def _search(side: int, margins: Floats, reaches: Floats) -> Floats:
    best = np.zeros(margins.size)
    best_ser = Plan.of(side, margins, reaches, best).slicer_ser(margins)  # unstretched, it is MAP
    previous, rising = np.zeros(margins.size), np.ones(margins.size, bool)
    for stretch in (TWO_POINT, *_STRETCHES):
        plan = Plan.of(side, margins, reaches, np.full(margins.size, stretch))
        # An aware relay does no worse than a slicer, so few candidates need the integral.
        tried = rising & (plan.slicer_ser(margins) > best_ser * _WORTHWHILE)
        if stretch != TWO_POINT:
            tried &= reaches**2 <= _MAX_STRETCHED_POWER * (margins**2 + stretch)
        plan = Plan(side, *(part[tried] for part in plan[1:]))
        channels = Channels(margins[tried], plan.offsets(), reaches[tried])
        ser = np.zeros(margins.size)
        ser[tried] = integrate(side, channels, np.tile(_SHIFTS, (tried.sum(), 1, 1)))[0]
        better = ser > best_ser * _WORTHWHILE
        best[better], best_ser[better] = stretch, ser[better]
        if stretch != TWO_POINT:
            rising &= ~tried | (ser >= previous)
            previous = ser
    return best
