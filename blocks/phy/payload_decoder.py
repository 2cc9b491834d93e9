"""Cancels the destination's AN in a forwarded payload, and reports what the frame met."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Samples
from ...core.phy import layout
from ...core.phy.canceller import Cancelled, cancel
from ...core.phy.corrector import Schedule
from ...core.phy.departure import DepartureMeter
from ...core.phy.mixer import mix
from ...core.phy.pilots import mean_power
from ...core.phy.presence import is_an_throughout
from ...core.phy.slot import Slot
from ...core.phy.spurs import SpurCanceller
from ..frame import Span
from ..inserted import Inserted
from .an_burst import SentBurst
from .an_shaper import AnShaper, Shaping
from .conditions import FrameConditions
from .control_messages import DestinationReport
from .estimator import LinkEstimator
from .link_plan import LinkPlan
from .relay_bound import RelayHearing
from .synchroniser import ReceivedSlot, Synchroniser


class DecodedFrame(NamedTuple):
    """A payload at the destination. `block` is from its header."""

    block: int
    report: DestinationReport
    received: Samples  # before cancelling


class Echo(NamedTuple):
    """A slot in which the destination found its own burst."""

    frame: int
    heard: ReceivedSlot
    sent: SentBurst
    key_error_rad: float


class PayloadDecoder:
    def __init__(
        self,
        plan: LinkPlan,
        synchroniser: Synchroniser,
        estimator: LinkEstimator,
        inserted: Inserted | None,
        dumps: bool,
    ) -> None:
        self._plan, self._synchroniser, self._estimator = plan, synchroniser, estimator
        self._inserted, self._dumps = inserted, dumps
        self._spurs, self._payloads_learnt = SpurCanceller(), 0
        self._schedule = Schedule(plan.stride)
        self._conditions = FrameConditions(plan, estimator)
        self._departure = DepartureMeter()

    def decode(
        self,
        echo: Echo,
        shaper: AnShaper,
        learn_path: Callable[[Slot, Shaping, Samples, Samples], None],
    ) -> DecodedFrame:
        """Now and then `learn_path` is given the slot, with the AN and the message that it held."""
        frame, heard, sent, error_rad = echo
        an_frame, slot, synchroniser = sent.an_frame, heard.slot, self._synchroniser
        assert an_frame is not None
        qam, law, block, own = self._plan.qam, an_frame.law, slot.header.block, slot.destination
        relative_an = mix(an_frame.an, an_frame.scale / sent.pilot_amplitude, 0, 0)
        if self._inserted:  # in the model's units, where this receiver's noise has a power of 1
            span = Span((block or 0) * layout.PAYLOAD_SYMBOLS, layout.PAYLOAD_SYMBOLS)
            unit = np.float32(math.sqrt(self._estimator.own_noise or slot.noise_power))
            changed = self._inserted.process(span, slot.symbols[layout.PAYLOAD] / unit)
            slot = slot.with_payload(changed * unit)
        learns = self._schedule.is_due(self._payloads_learnt)
        own_carrier_rad = -heard.step * heard.cfo_rad_per_sample - slot.source.cfo_rad_per_symbol
        self._spurs.begin(own_carrier_rad, synchroniser.leak_frequencies(), learns)
        heard_an = shaper.as_heard(relative_an, sent.shaping, synchroniser.corrector)
        payload = cancel(qam, slot, heard_an, self._spurs)
        if learns:
            self._payloads_learnt += 1
            message = qam.modulate(payload.labels) / np.float32(math.sqrt(qam.energy))
            if not self._inserted:  # the decisions are those of other samples
                learn_path(slot, sent.shaping, relative_an, message)
        self._conditions.update(shaper, synchroniser.corrector, heard.slot, payload, sent)
        arrival_rad = cmath.phase(own.gain)
        report = DestinationReport(
            frame,
            labels=payload.labels,
            cleaned=payload.after,
            an=an_frame.an if self._dumps else an_frame.an[:0],
            phase_error_rad=error_rad + law.phase_error_rad,
            arrival_rad=arrival_rad,
            arrival_variance=own.phase_variance + slot.source.phase_variance,
            key_angle_rad=sent.applied_rad - arrival_rad,
            an_power=mean_power(an_frame.an),
            limited_symbols=an_frame.limited_symbols,
            echo_power=payload.an_power,
            noise_power=payload.noise_power,
            an_terms=payload.an_terms,
            message_terms=payload.message_terms,
            error_power=payload.error_power,
            **self._conditions.fields,
        )
        if report.an_power and not an_frame.limited_symbols:
            report.is_confirmed = is_an_throughout(qam, heard.slot, payload)
        advantage = self._plan.relay_advantage
        if advantage and law.is_gaussian and report.is_confirmed:
            hearing = self._strict_hearing(shaper, sent.shaping, heard.slot, payload)
            report.relay_levels = hearing.levels(advantage) if hearing else None
        return DecodedFrame(block or 0, report, payload.before)

    def _strict_hearing(
        self, shaper: AnShaper, shaping: Shaping, slot: Slot, payload: Cancelled
    ) -> RelayHearing | None:
        """What a secret's frame is charged for. A room that has changed is learnt afresh."""
        corrector, hearing = self._synchroniser.corrector, self._conditions.hearing
        message = self._plan.qam.modulate(payload.labels)
        foreseen = shaper.foreseen_difference(shaping, corrector)
        self._departure.add(payload, message, foreseen, shaping.own.error + corrector.path.error)
        if self._departure.is_lasting and not corrector.is_eager:
            corrector.path.restart()
            shaper.shaping.own.restart()
            self._payloads_learnt, self._departure = 0, DepartureMeter()
            return None
        snr = self._estimator.snr_in(slot)
        return hearing.at_least(snr, self._departure.mismatch) if hearing else None
