"""The most that the relay can have heard of a payload, from what the destination measured."""

import math
from typing import NamedTuple, Self

import numpy as np

from ...core.phy.corrector import Corrector
from ...core.phy.layout import PAYLOAD_SYMBOLS
from ...core.phy.pulse import ROLL_OFF
from ...core.phy.spectra import LinkSpectra
from ...core.privacy.bound import RelayBound
from .an_shaper import AnShaper
from .control_messages import RelayLevels
from .estimator import LinkEstimator

# AN that is δ symbols late leaves up to (πδ)² of the message bare, and this share of that overall.
_MEAN_OF_PEAK = ROLL_OFF / 2
_ERROR_MARGIN = 2  # times the error that noise leaves in the two responses
_UNSEEN_SPURS = 1e-4  # over the message's power: weaker ones do not stand out of the noise
_EDGE_SYMBOLS = 6  # at each end of a payload, where the AN stops and echoes do not


class RelayHearing(NamedTuple):
    """A payload at the relay, with all that is uncertain taken in the relay's favour."""

    spectra: LinkSpectra
    snr: float
    cover: float  # the AN's power over the message's
    bare: float  # the share of the message that no AN may cover
    unforeseen: float = 0.0  # the share by which the responses differ more than `spectra` has it

    @classmethod
    def of(
        cls,
        estimator: LinkEstimator,
        shaper: AnShaper,
        corrector: Corrector,
        an_over_message: tuple[float, float],
        distortion: float,
        late_symbols: float,
    ) -> Self | None:
        """None if the relay's noise has no bound.

        `an_over_message` is the average, and that of this frame's own pilots, as the average lags
        a fade. `late_symbols` is this frame's too.
        """
        if estimator.most_snr is None:
            return None
        spectra, (average, latest) = shaper.spectra, an_over_message
        cover = min(average, latest * spectra.an_gain / spectra.message_gain)
        bare = _MEAN_OF_PEAK * (math.pi * late_symbols) ** 2
        bare += _ERROR_MARGIN * (shaper.shaping.own.error + corrector.path.error)
        bare += abs(corrector.source_image.value) ** 2 + distortion + _UNSEEN_SPURS
        return cls(spectra, estimator.most_snr, cover, bare)

    @property
    def peak_sinr(self) -> float:
        """Of its best linear receiver, at the frequency that suits that best."""
        covered = self.spectra.peak_sinr(self.snr, self.snr * self.cover)
        uncovered = self.spectra.peak_sinr(self.snr, 0)
        return min(covered + self.snr * self.bare / _MEAN_OF_PEAK, uncovered)

    def at_least(self, snr: float, unforeseen: float) -> Self | None:
        """With what one payload shows and the averages may not yet. None if that has no bound."""
        if snr == math.inf:
            return None
        return self._replace(snr=max(self.snr, snr), unforeseen=unforeseen)

    def levels(self, advantage: float) -> RelayLevels:
        """For a relay with `advantage` times less noise than ours."""
        snr = self.snr * advantage
        sinrs = self.spectra.sinrs(snr, snr * self.cover)
        flat = float(np.median(sinrs))
        excess = np.maximum(sinrs - flat, 0)
        # The difference that is known and the unforeseen one may add in amplitude.
        mean = (math.sqrt(excess.mean()) + math.sqrt(snr * self.unforeseen)) ** 2
        peak = (math.sqrt(excess.max()) + math.sqrt(snr * self.unforeseen / _MEAN_OF_PEAK)) ** 2
        return flat, mean + snr * self.bare, peak + snr * self.bare / _MEAN_OF_PEAK


def payload_bound(levels: RelayLevels) -> RelayBound:
    """For each symbol. The relay is given those at the edges."""
    sinr = np.full(PAYLOAD_SYMBOLS, levels[0], float)
    sinr[:_EDGE_SYMBOLS] = sinr[-_EDGE_SYMBOLS:] = math.inf
    return RelayBound(sinr, *levels[1:])
