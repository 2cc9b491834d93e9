"""The destination: lands its AN on the source's symbols at the relay, and cancels it again."""

import cmath
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

from ...core.arrays import Samples
from ...core.channels.csi import EXACT_CSI, Csi
from ...core.laws.base import AnLaw
from ...core.phy import layout
from ...core.phy.layout import CENTRE, FRAME_SAMPLES, SLOT_SAMPLES
from ...core.phy.phase_predictor import PhasePredictor
from ...core.phy.pilots import Path, mean_power
from ...core.phy.search import find_probe, refine_position
from ...core.phy.slot import Slot, destination_slot
from ..frontends.front_end import Capture
from ..inserted import Inserted
from .an_burst import Grant, SentBurst, burst_start, law_notice
from .an_designer import AnDesigner
from .an_scheduler import AnFrame, AnScheduler, Designer, delay_frames
from .an_shaper import AnShaper, Shaping
from .control_messages import Burst, DestinationReport, LawNotice, LockState
from .estimator import LinkEstimator
from .levels import measure_own_noise
from .link_plan import PEAK_SYMBOL, LinkPlan
from .payload_decoder import DecodedFrame, Echo, PayloadDecoder
from .side_work import InlineWork
from .synchroniser import FrameTick, ReceivedSlot, Synchroniser

_SETTLING_FRAMES = 3
_MAX_MISALIGNMENT_SYMBOLS = 0.25
_ROUND_TRIP_REACH_SAMPLES = 1200
# A probe that is too loud turns the relay down until the source is lost, so others are tried.
_PROBE_LEVELS = (1, 1, 1 / 4, 1 / 16)
_FILTER_CREST = 2.0  # what the AN's filter may add to the pilots' peaks


class DestinationNode:
    """`push` takes samples and gives bursts to send and messages for the other nodes.

    Without `designers`, the AN is designed in this thread, between one burst and the next frame.
    """

    def __init__(
        self,
        plan: LinkPlan,
        law: AnLaw,
        seed: int | None = None,
        inserted: Mapping[str, Inserted] = MappingProxyType({}),
        csi: Csi = EXACT_CSI,
        dumps: bool = False,
        designers: Sequence[Designer] = (),
    ) -> None:
        self.synchroniser = Synchroniser(plan.turnaround + 2, plan.stride)
        designers = designers or [InlineWork(AnDesigner(law, seed))]
        self.an_scheduler = AnScheduler(plan, law, seed, designers, inserted.get("an.tx"), csi)
        self._plan, self._delay_frames = plan, delay_frames(csi)
        self._key_angles: deque[tuple[int, float]] = deque()  # measured, and not yet used
        self.state: LockState = "searching"
        self.gives_notice = True  # of each frame's law, which only some relays use
        self.source_frame = 0  # the latest that the source has announced
        self._estimator = LinkEstimator(is_cautious=plan.an_scale is None)
        self._predictor = PhasePredictor(plan.horizon + self._delay_frames)
        self.shaper, self._grant = AnShaper(), Grant(plan)
        self._decoder = PayloadDecoder(
            plan, self.synchroniser, self._estimator, inserted.get("destination.rx"), dumps
        )
        self._sent: dict[int, SentBurst] = {}
        self._pilot_amplitude = plan.pilot_amplitude
        self._round_trip_samples: float | None = None  # from sending a slot to hearing it back
        self._echoes = self._echoes_missed = self._probes = self._timing_jumps = 0
        self._scored_from = 0  # a prediction from before a jump says nothing of the predictor
        self._free_from = 0  # the time at which the last burst ends

    def push(
        self, capture: Capture
    ) -> Iterator[Burst | LawNotice | DestinationReport | DecodedFrame]:
        """Send each burst before asking for more: all that can wait for it is done only then."""
        for tick in self.synchroniser.push(capture):
            if self.synchroniser.timing_jumps > self._timing_jumps:  # what is sent is off its time
                self._timing_jumps, self._sent = self.synchroniser.timing_jumps, {}
                self._scored_from = tick.frame + 2 * self._plan.horizon
            sent = self._sent.pop(tick.frame, None)
            if sent is None or len(self._sent) > self._plan.horizon:  # frame numbers have jumped
                self._sent = {n: kept for n, kept in self._sent.items() if n > tick.frame}
            echo = self._track(tick, sent)
            yield from self._transmit(tick)
            self.synchroniser.learn()
            decoded = self._learn_and_decode(tick, sent, echo)
            is_empty = bool(tick.heard and tick.heard.slot.header.block is None)
            report = decoded.report if decoded else DestinationReport(tick.frame, is_empty=is_empty)
            report.state = self.state
            report.grant_from, report.grant_until = self._grant.first, self._grant.last
            if decoded:  # first, so that it can be saved before it is reported
                yield decoded
            yield report
            self._prepare_an(tick.frame + self._plan.horizon)

    def _track(self, tick: FrameTick, sent: SentBurst | None) -> Echo | None:
        """What the next burst depends on: the round trip, the key angle and the lock."""
        if self.state == "locked":
            self.state = "lost"
        if (heard := tick.heard) is None:
            return None
        if self._round_trip_samples is None:
            self._range(tick, heard, sent)
        elif (
            sent
            and self.shaper.is_ready
            and sent.shaping.is_trained
            and not sent.probe
            and (own := self._find_echo(tick.frame, heard))
        ):
            error_rad = self._measure(tick.frame, heard, own, sent)
            if self._grant.has_begun or self._predictor.scores >= self.an_scheduler.errors_needed:
                self.state = "locked"
            return Echo(tick.frame, heard, sent, error_rad)
        return None

    def _learn_and_decode(
        self, tick: FrameTick, sent: SentBurst | None, echo: Echo | None
    ) -> DecodedFrame | None:
        if not (sent and (heard := tick.heard)) or self._round_trip_samples is None:
            return None
        if not (sent.probe or self.shaper.is_ready):
            self._train(tick.frame, heard, sent)
        elif echo and heard.slot.header.block is None:
            if sent.trains:
                self._learn_path(heard.slot, sent.shaping, layout.TRAINING)
        elif echo and sent.an_frame:
            return self._decoder.decode(echo, self.shaper, self._learn_path)
        return None

    def _prepare_an(self, sent_frame: int) -> None:
        owed_frames = self._grant.last - sent_frame
        if self.state == "locked" or owed_frames > 0:
            mismatch = self.shaper.mismatch
            self.an_scheduler.prepare(self._estimator, self._predictor, mismatch, owed_frames)
        else:
            self.an_scheduler.rest()

    def _find_echo(self, frame: int, heard: ReceivedSlot) -> Path | None:
        """This node's own pilots. If they stay away, it measures the round trip again."""
        own = heard.slot.destination
        if own.whole and abs(own.delay_symbols) < _MAX_MISALIGNMENT_SYMBOLS:
            return own
        self._miss_echo(frame)
        return None

    def _miss_echo(self, frame: int) -> None:
        self._echoes_missed += 1
        if self._echoes_missed > self._plan.grant_frames and frame > self._grant.last:
            self._round_trip_samples = None

    def _train(self, frame: int, heard: ReceivedSlot, sent: SentBurst) -> None:
        """Until the AN is shaped its pilots may come back smeared, so look only for its power."""
        slot = heard.slot
        if sent.trains and mean_power(slot.received[0, layout.PAYLOAD]) > 1.1 * slot.thermal_power:
            self._measure_noise(heard)
            self._learn_path(slot, sent.shaping, layout.TRAINING)
        else:
            self._miss_echo(frame)

    def _learn_path(
        self, slot: Slot, shaping: Shaping, own: Samples, message: Samples | None = None
    ) -> None:
        """The payload held `own` and `message`, each relative to its sender's pilots."""
        source, before = slot.pilots, self.shaper.shaping
        if message is not None:
            source[layout.PAYLOAD] = message
        corrector = self.synchroniser.corrector
        self.shaper.learn(slot, corrector, shaping, destination_slot(1, own), source)
        if self.shaper.shaping is not before:
            self._estimator.restart_gain()
        self._estimator.use(self.shaper.spectra if self.shaper.has_echoes else None)

    def _range(self, tick: FrameTick, heard: ReceivedSlot, sent: SentBurst | None) -> None:
        self.state = "ranging"
        followed = self.synchroniser.frames_followed
        looks = followed <= _SETTLING_FRAMES or followed % self._plan.stride == 0
        if looks and self.synchroniser.leave_direct_path(tick, _ROUND_TRIP_REACH_SAMPLES):
            return
        if sent and sent.probe and (late := _find_probe(heard.slot)) is not None:
            lead = (layout.PROBE.start - CENTRE) * self.synchroniser.step
            start = heard.centre + lead + 2 * late
            start = refine_position(heard.mixed, start, layout.DESTINATION_HEAD_PILOTS)
            self._round_trip_samples = heard.start + start - lead - sent.centre
            self._echoes = self._echoes_missed = 0
            self.shaper, self.state = AnShaper(), "keying"
            if self._plan.an_scale is None:  # the training must not turn the relay down
                begin = layout.PROBE.start + late
                probe = heard.slot.received[0, begin : begin + layout.length(layout.PROBE)]
                share = heard.slot.amplitude / math.sqrt(mean_power(probe))
                self._set_pilots(math.sqrt(2) * sent.pilot_amplitude * share)

    def _measure(self, frame: int, heard: ReceivedSlot, own: Path, sent: SentBurst) -> float:
        """Learn from the echo of the pilots, and return by how much the key angle was missed."""
        assert self._round_trip_samples is not None
        self._echoes, self._echoes_missed = self._echoes + 1, 0
        round_trip_samples = heard.start + heard.centre + 2 * own.delay_symbols - sent.centre
        self._round_trip_samples += (round_trip_samples - self._round_trip_samples) / min(
            self._echoes, 32
        )
        is_strict = bool(self._plan.relay_advantage)  # a secret's bound may not lag
        if self._echoes < 64 or self._echoes % (8 * self._plan.stride) == 0 or is_strict:
            self._measure_noise(heard)
        is_due = self._echoes % self._plan.stride == 0
        if is_due or not sent.an_frame or is_strict:
            self._follow_levels(heard.slot, sent, is_due)
        key_angle_rad = sent.applied_rad - cmath.phase(own.gain)
        self._key_angles.append((frame, key_angle_rad))
        while self._key_angles and self._key_angles[0][0] <= frame - self._delay_frames:
            self._predictor.observe(*self._key_angles.popleft())
        if sent.predicted_rad is None:
            return 0.0
        error_rad = math.remainder(sent.predicted_rad - key_angle_rad, math.tau)
        if frame >= self._scored_from:
            self._predictor.score(error_rad)
        return error_rad

    def _follow_levels(self, slot: Slot, sent: SentBurst, may_fit_leaks: bool) -> None:
        is_settled = self.synchroniser.corrector.is_settled or not self.shaper.has_echoes
        if sent.shaping is self.shaper.shaping and is_settled:
            is_empty = not (sent.trains or sent.an_frame) and slot.header.block is None
            leaks_rad = self.synchroniser.leak_frequencies() if is_empty and may_fit_leaks else None
            self._estimator.measure_pilots(slot, slot.destination, sent.pilot_amplitude, leaks_rad)
        if self._plan.an_scale is None and self._estimator.digital_g:
            self._match_pilots(sent.an_frame)

    def _measure_noise(self, heard: ReceivedSlot) -> None:
        round_trip = (self._round_trip_samples or 0) - self._forwarding_samples
        measure_own_noise(self._estimator, self.synchroniser, heard, round_trip)

    def _match_pilots(self, an_frame: AnFrame | None) -> None:
        """Make the pilots as strong as the source or the AN: more would turn the relay down."""
        anr = an_frame.law.power * self._plan.an_gain**2 if an_frame else 0
        self._set_pilots(math.sqrt(max(self._estimator.snr, anr)) / self._estimator.digital_g)

    def _set_pilots(self, amplitude: float) -> None:
        is_plain = self.shaper.is_ready and self.shaper.shaping.taps is None
        self._pilot_amplitude = min(amplitude, PEAK_SYMBOL / (1 if is_plain else _FILTER_CREST))

    @property
    def _forwarding_samples(self) -> int:
        return self._plan.turnaround * FRAME_SAMPLES + SLOT_SAMPLES

    def _transmit(self, tick: FrameTick) -> list[Burst | LawNotice]:
        """Send only in answer to a frame that was heard, or to honour a grant."""
        frame = tick.frame + self._plan.horizon
        if self.state == "locked":
            self._grant.extend(tick.frame, self.source_frame, self.an_scheduler.frames_in_stock)
        granted = self._grant.covers(frame) and self._round_trip_samples is not None
        if not (granted or (tick.heard and self.synchroniser.frames_followed >= _SETTLING_FRAMES)):
            return []
        centre = self.synchroniser.centre_of(frame) - (
            self._round_trip_samples or self._forwarding_samples
        )
        start = burst_start(centre)
        history, outputs = self.synchroniser.history, list[Burst | LawNotice]()
        if (an_frame := self.an_scheduler.take() if granted else None) and self.gives_notice:
            outputs.append(law_notice(frame, an_frame, self._pilot_amplitude))
        guard_start = start - self._plan.guard_samples
        if guard_start < max(history.end + self._plan.latency_samples, self._free_from):
            return outputs  # samples were lost, and with them the lead time
        predicted = self._predictor.predict(frame) if self._predictor.predicts else None
        applied = predicted if predicted is not None and an_frame and an_frame.law.keyed else 0.0
        amplitude, probe = self._pilot_amplitude, self._round_trip_samples is None
        if probe and self._plan.an_scale is None:
            amplitude = self._plan.pilot_amplitude
            amplitude *= _PROBE_LEVELS[self._probes // self._plan.horizon % len(_PROBE_LEVELS)]
        self._probes = self._probes + 1 if probe else 0
        # Once the AN is shaped, at least every other payload stays empty, for leaks and noise.
        shaping, is_idle = self.shaper.shaping, not self._grant.has_begun
        trains = not (probe or an_frame) and (
            not self.shaper.is_ready or (is_idle and frame % max(self._plan.stride, 2) == 0)
        )
        sent = self._sent[frame] = SentBurst(
            centre, amplitude, probe, shaping, trains, predicted, applied, an_frame
        )
        clock = self.synchroniser.step, self.synchroniser.cfo_rad_per_sample
        samples = sent.samples(*clock, self._plan.guard_samples)
        self._free_from = guard_start + samples.size
        return [Burst(samples, history.origin + guard_start), *outputs]


def _find_probe(slot: Slot) -> int | None:
    """The equaliser suits the message's path, and may help the probe or harm it."""
    late = find_probe(slot.received[0])
    return find_probe(slot.symbols) if late is None else late
