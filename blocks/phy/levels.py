"""The destination's measurements of level: its own noise, and what a frame met on its way."""

import math
from typing import Any

from ...core.phy import layout
from ...core.phy.canceller import Cancelled
from ...core.phy.layout import SLOT_SAMPLES
from ...core.phy.leaks import power_without_tones
from ...core.phy.mixer import mix
from ...core.phy.pulse import TAPS, matched_filter
from ...core.phy.slot import Slot
from ...core.relaying import relay_input_power
from .an_scheduler import AnFrame
from .an_shaper import AnShaper
from .estimator import LinkEstimator
from .link_plan import LinkPlan
from .synchroniser import ReceivedSlot, Synchroniser

_EARLY = slice(24, 152)  # of the first slot, before this radio's own pilots


def measure_own_noise(
    estimator: LinkEstimator, synchroniser: Synchroniser, heard: ReceivedSlot, round_trip: float
) -> None:
    """In the first slot. Any leak of this radio's own burst comes half a round trip early."""
    slot_start = heard.start - SLOT_SAMPLES
    leaks_rad, powers = synchroniser.leak_frequencies(), []
    for field, start in ((_EARLY, slot_start), (layout.NOISE, slot_start - round_trip / 2)):
        begin, count = round(start) + 2 * field.start, layout.length(field)
        raw = synchroniser.history.window(begin - TAPS // 2, begin + 2 * count + TAPS // 2)
        if raw is None:
            return
        mixed = mix(synchroniser.cleaned(raw), 1, -synchroniser.cfo_rad_per_sample, 0)
        powers.append(power_without_tones(matched_filter(mixed, TAPS // 2, 2, count), leaks_rad))
    symbols = layout.length(_EARLY), layout.length(layout.NOISE)
    estimator.measure_noise(powers[0], powers[1], symbols)


def frame_levels(
    plan: LinkPlan,
    estimator: LinkEstimator,
    shaper: AnShaper,
    slot: Slot,
    payload: Cancelled,
    an_frame: AnFrame,
    own_image: complex,
) -> dict[str, Any]:
    """The fields of a report that say what the frame met on its way."""
    energy = plan.qam.energy
    snr, loss, power = estimator.snr, estimator.relay_loss, float(an_frame.law.power)
    g_power, second_hop = (
        (estimator.digital_g * an_frame.scale) ** 2,
        estimator.second_hop(slot),
    )
    anr, expected_snr = g_power * power, estimator.destination_snr(second_hop)
    # The model has no echoes: this second hop gives its destination the same SNR.
    plain_hop = expected_snr / max(snr / loss - expected_snr, 1e-9 * snr)
    relay_input = relay_input_power(snr / loss / energy, g_power / loss, energy, power)
    return {
        "h": math.sqrt(snr / loss / energy),
        "g": math.sqrt(g_power / loss),
        "relay_power": plain_hop * relay_input * loss / g_power,
        "snr": snr,
        "anr": anr,
        "relay_snr": second_hop * (snr + anr + 1),
        "is_measured": estimator.is_measured or plan.an_scale is not None,
        "expected_snr": expected_snr,
        "leak": slot.leak_power / slot.amplitude**2,
        "image": payload.removed.image / energy + abs(own_image) ** 2 * (1 + anr / snr),
        "distortion": payload.removed.distortion / energy,
        "delay_spread_symbols": shaper.delay_spread_symbols,
        "an_mismatch": shaper.mismatch,
    }
