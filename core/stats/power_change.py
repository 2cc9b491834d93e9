"""Detecting a step in a noise power, by a generalised likelihood ratio test."""

import math
from collections import deque
from itertools import accumulate

_RECENT = 8  # measurements. More would take a small bias between two kinds of them for a step.
_EVIDENCE_NATS = 16  # steady noise passes it about once in ten million measurements
# A burst of interference is no step: a rise must last, and each ratio counts only so far.
_LEAST_RISEN, _MOST_RATIO = 3, 1.7


class PowerChangeDetector:
    """Tells when the latest measurements of Gaussian noise no longer fit their long-run mean."""

    def __init__(self) -> None:
        self._ratios: deque[float] = deque(maxlen=_RECENT)  # the latest first

    def has_changed(self, ratio: float, symbols: int, mean_symbols: float) -> bool:
        """`ratio` is a power measured over `symbols`, divided by the mean over `mean_symbols`."""
        self._ratios.appendleft(min(max(ratio, 1e-9), _MOST_RATIO))
        for count, total in enumerate(accumulate(self._ratios), 1):
            mean, weight = total / count, 1 / (1 / (count * symbols) + 1 / mean_symbols)
            is_lasting = mean < 1 or count >= _LEAST_RISEN
            if is_lasting and weight * (mean - 1 - math.log(mean)) > _EVIDENCE_NATS:
                self._ratios.clear()
                return True
        return False
