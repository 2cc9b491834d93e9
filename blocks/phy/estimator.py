"""The levels at the relay, as the destination works them out from the forwarded slots."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.phy import layout
from ...core.phy.leaks import power_without_tones
from ...core.phy.pilots import Path
from ...core.phy.slot import Slot
from ...core.phy.spectra import LinkSpectra
from ...core.stats.power_change import PowerChangeDetector

_GAIN_MEMORY_FRAMES, _NOISE_MEMORY_FRAMES = 64, 256
_GAP_SYMBOLS, _PILOT_SYMBOLS = layout.length(layout.NOISE), layout.length(layout.SOURCE_HEAD)
_NOISE_MEMORY_SYMBOLS = 50_000
_EMPTY_PAYLOAD = slice(layout.PAYLOAD.start, layout.PAYLOAD.stop - 16)
_EMPTY_PARTS = 4
_SIGMAS = 3
_TOLERANCE = 0.25  # a level counts as measured once it is surely within this share: 1 dB


class Mean:
    """A plain mean at first, and an exponential one from `memory` values on."""

    def __init__(self, memory: int) -> None:
        self.value, self.count, self._memory = 0.0, 0.0, memory

    def add(self, value: float, weight: float = 1) -> None:
        self.count = min(self.count + weight, self._memory)
        self.value += (value - self.value) * weight / self.count


class _RelativeNoise:
    """Noise over the source's received power, with each slot weighed by the symbols measured."""

    def __init__(self) -> None:
        self.total, self.unit = Mean(_NOISE_MEMORY_SYMBOLS), Mean(_NOISE_MEMORY_SYMBOLS)
        self._change = PowerChangeDetector()

    def has_changed(self, gap: float, source_power: float, own_noise: float) -> bool:
        """Whether the recent gaps, of which this is the latest, belong to another level."""
        forwarded = max(self.total.value - own_noise * self.unit.value, 0)
        if not (expected := forwarded * source_power + own_noise) or not self.total.count:
            return False
        return self._change.has_changed(gap / expected, _GAP_SYMBOLS, self.total.count)

    def add(self, noise: float, source_power: float, symbols: int) -> None:
        self.total.add(noise / source_power, symbols)
        self.unit.add(1 / source_power, symbols)


class LinkEstimator:
    """Averages while the channel and the noise hold still, and starts again when either jumps.

    The relay's own gain cancels in every ratio here, so it may change from frame to frame. Noise
    means thermal noise: what is left in a quiet gap once the carrier leaks are out. With
    `is_cautious`, noise that cannot be measured is taken at its upper bound, for more AN.

    Attributes:
        snr: |h|²Em at the relay.
        is_measured: If not, the relay's noise is lost in the destination's, and `snr` is low.
        most_snr: An upper bound on `snr`, if there is one.
        digital_g: |g| for an AN symbol of one digital unit. Zero until it is measured.
        relay_loss: The factor by which equalising lowers the relay's SNR and ANR.
        own_noise: The power of the destination's own noise, in digital units.
    """

    def __init__(self, is_cautious: bool = True) -> None:
        self._is_cautious = is_cautious
        self._spectra: LinkSpectra | None = None
        self.snr, self.digital_g, self.relay_loss, self.own_noise = 1.0, 0.0, 1.0, 0.0
        self.is_measured, self._noise = False, 1.0
        self.most_snr: float | None = None
        self._own_early, self._own_gap = Mean(_NOISE_MEMORY_FRAMES), Mean(_NOISE_MEMORY_FRAMES)
        self._own_symbols, self._hears_source = 1.0, False
        self._own_change = PowerChangeDetector()
        self._gain_ratio = Mean(_GAIN_MEMORY_FRAMES)  # |g| for one digital unit, over |h|√Em
        # The second also takes what the pilots leave, which is right only without distortion.
        self._quiet, self._pooled = _RelativeNoise(), _RelativeNoise()
        self._excess = Mean(4 * _NOISE_MEMORY_FRAMES)  # of what pilots leave, over the gap

    def measure_noise(self, early: float, gap: float, symbols: tuple[int, int]) -> None:
        """The destination's own noise, before its burst and in its burst's gap."""
        latest, size = (gap, symbols[1]) if self._hears_source else (early, symbols[0])
        if self.own_noise and self._own_change.has_changed(
            latest / self.own_noise, size, self._own_symbols
        ):
            self._own_early.count = self._own_gap.count = 0
        self._own_early.add(early)
        self._own_gap.add(gap)
        counts = [self._own_gap.count * each for each in symbols]
        spread = math.sqrt(1 / counts[0] + 1 / counts[1])
        hears_source = self._own_early.value > self._own_gap.value * (1 + 2 * spread)
        self.own_noise = (self._own_gap if hears_source else self._own_early).value
        self._own_symbols, self._hears_source = counts[hears_source], hears_source

    def measure_pilots(
        self, slot: Slot, own: Path, pilot_amplitude: float, leaks_rad: Floats | None
    ) -> None:
        """`leaks_rad`, the leaks' frequencies, is given if nobody sent anything in the payload."""
        ratio = abs(own.gain) / pilot_amplitude / slot.amplitude
        variance = own.phase_variance + slot.source.phase_variance
        has_moved = abs(ratio - self._gain_ratio.value) > ratio * (5 * math.sqrt(variance) + 0.01)
        has_moved = has_moved and self._gain_ratio.count > 0
        if has_moved:
            self._gain_ratio.count = 0
        self._gain_ratio.add(ratio)
        gap, pilots, power = slot.thermal_power, slot.source.head.noise_power, slot.amplitude**2
        # A fade of both paths alike, or a change in the relay's noise, shows only in the gap.
        if has_moved or self._quiet.has_changed(gap, power, self.own_noise):
            self._quiet, self._pooled = _RelativeNoise(), _RelativeNoise()
        quiet = [(gap, _GAP_SYMBOLS)]
        if leaks_rad is not None:  # in parts, as the pilots alone leave some of each leak there
            parts = np.array_split(slot.received[0, _EMPTY_PAYLOAD], _EMPTY_PARTS)
            quiet += [(power_without_tones(part, leaks_rad), part.size) for part in parts]
        for noise in (self._quiet, self._pooled):
            for noise_power, symbols in quiet:
                noise.add(noise_power, power, symbols)
        self._pooled.add(pilots, power, _PILOT_SYMBOLS)
        self._excess.add(2 * (pilots - gap) / (pilots + gap))
        self._update()

    def snr_in(self, slot: Slot) -> float:
        """`snr` by this slot's gap alone: rough, but with no lag. It may be infinite."""
        noise = (slot.thermal_power - self.own_noise) / slot.amplitude**2
        message_gain = self._spectra.message_gain if self._spectra else 1
        return message_gain / noise if noise > 0 else math.inf

    def restart_gain(self) -> None:
        """The destination has changed its own filter."""
        self._gain_ratio.count = 0

    def use(self, spectra: LinkSpectra | None) -> None:
        """The echoes that have been found, if any."""
        self._spectra = spectra
        if self._gain_ratio.value:
            self._update()

    def _update(self) -> None:
        spectra, (noise, doubt) = self._spectra, self._relay_noise()
        message_gain, an_gain = (spectra.message_gain, spectra.an_gain) if spectra else (1, 1)
        self.is_measured = doubt < _TOLERANCE * noise
        self.most_snr = message_gain / (noise - doubt) if noise > doubt else None
        if self._is_cautious:  # the margin grows from nothing, so that the AN makes no step
            noise = max(noise, 0)
            noise += min(max(4 * (doubt - _TOLERANCE * noise), 0), doubt)
        self._noise = max(noise, doubt / 2)
        self.snr = message_gain / self._noise
        self.digital_g = self._gain_ratio.value * math.sqrt(an_gain / self._noise)
        self.relay_loss = self.snr / spectra.at_relay(self.snr) if spectra else 1.0

    def _relay_noise(self) -> tuple[float, float]:
        """Over the source's power, and how far off that may be."""
        spread = math.sqrt((1 / _GAP_SYMBOLS + 1 / _PILOT_SYMBOLS) / self._excess.count)
        is_clean = not self._spectra and self._excess.value < 2 * spread + 0.01
        noise = self._pooled if is_clean else self._quiet
        total, own = noise.total.value, self.own_noise * noise.unit.value
        variance = total**2 / noise.total.count + own**2 / self._own_symbols
        return total - own, _SIGMAS * math.sqrt(variance)

    def second_hop(self, slot: Slot) -> float:
        """k = |g|²β² in this slot: the forwarded noise over the destination's own."""
        return slot.amplitude**2 * self._noise / max(self.own_noise, 1e-30)

    def destination_snr(self, second_hop: float) -> float:
        """What thermal noise and the echoes leave a linear MMSE equaliser at the destination."""
        if self._spectra:
            return self._spectra.at_destination(self.snr, second_hop)
        return self.snr * second_hop / (second_hop + 1)
