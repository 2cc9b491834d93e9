"""The law and the levels in the destination's reports, and how long they are kept."""

from typing import Any

from ...core.phy.canceller import Cancelled
from ...core.phy.corrector import Corrector
from ...core.phy.slot import Slot
from .an_burst import SentBurst
from .an_shaper import AnShaper
from .control_messages import design_gains
from .estimator import LinkEstimator
from .levels import frame_levels
from .link_plan import LinkPlan, an_ceiling
from .relay_bound import RelayHearing


class FrameConditions:
    """The report's `fields` and the relay's `hearing`, as of the latest `update`.

    They are kept for a stride of frames. A new design, a burst that missed its time and every frame
    of a secret delivery get their own.
    """

    def __init__(self, plan: LinkPlan, estimator: LinkEstimator) -> None:
        self.fields: dict[str, Any] = {}
        self.hearing: RelayHearing | None = None
        self._plan, self._estimator = plan, estimator
        self._design: object = None
        self._age_frames = 0

    def update(
        self,
        shaper: AnShaper,
        corrector: Corrector,
        slot: Slot,
        payload: Cancelled,
        sent: SentBurst,
    ) -> None:
        an_frame, own = sent.an_frame, slot.destination
        assert an_frame is not None
        self._age_frames += 1
        is_fresh = self._age_frames < self._plan.stride and an_frame.design == self._design
        is_on_time = abs(own.delay_symbols) < 4 * own.delay_deviation
        if is_fresh and is_on_time and not self._plan.relay_advantage:
            return
        law, own_image = an_frame.law, corrector.own_image.value
        levels = frame_levels(
            self._plan, self._estimator, shaper, slot, payload, an_frame, own_image
        )
        design_h, design_g = design_gains(an_frame.h, an_frame.g, an_frame.csi_error)
        h_error, g_error = design_h - levels["h"], design_g - levels["g"]
        an_size = abs(own.gain) * an_frame.scale / sent.pilot_amplitude / slot.amplitude
        cover = levels["anr"] / levels["snr"], law.power * an_size**2
        seen = cover, levels["distortion"], own.delay_symbols
        self.hearing = RelayHearing.of(self._estimator, shaper, corrector, *seen)
        self._design, self._age_frames = an_frame.design, 0
        self.fields = levels | {
            "epoch": an_frame.epoch,
            "law": law.code,
            "keyed": law.keyed,
            "fallback": an_frame.fallback,
            "budget": law.power,
            "design": (h_error.real, h_error.imag, g_error.real, g_error.imag),
            "ceiling": an_ceiling(an_frame.scale),
            "most_relay_sinr": self.hearing and self.hearing.peak_sinr,
        }
