"""The source's end of a protected delivery on the waveform link."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from ....blocks.delivery.messages import Report
from ....blocks.delivery.sender import FileSender
from ....blocks.phy.control_messages import DeliveryManifest, DeliveryReport, DestinationReport
from ....blocks.phy.link_plan import LinkPlan
from ....blocks.phy.supply import MessageSupply, Payload
from ....blocks.qam_source import QamSource
from ....core.phy.layout import PAYLOAD_SYMBOLS
from ....core.stats.progress import DeliveryProgress
from ...config.scenario import Scenario
from ...hardware.profile import Profile
from ...runtime.side_process import side_work
from ..interface import LinkOptions
from ..protection import make_sender, plan_delivery
from .setup import air_channel
from .sounding import SOUNDING_BLOCKS, plan_from_soundings

_FRAMES_AHEAD = 16  # at 1 MS/s, so that the air is not idle while a block of key is hashed
_REPORT_PATIENCE_S = 2.0


class _Begin(NamedTuple):
    soundings: list[DestinationReport]


class _Settle(NamedTuple):
    frame: int  # it and those before it are lost, unless these reports say otherwise
    reports: list[Report]


class _Frame(NamedTuple):
    manifest: DeliveryManifest
    payload: Payload


class _Status(NamedTuple):
    progress: DeliveryProgress
    is_finished: bool = False


_Job = _Begin | _Settle | int  # a number asks for that many more frames


class _SenderSide:
    """The side work: choosing the rate, reading, hashing and encoding."""

    def __init__(self, scenario: Scenario, profile: Profile, options: LinkOptions) -> None:
        self._scenario, self._options = scenario, options
        self._channel, self._qam = air_channel(scenario, profile), scenario.make_qam()
        self._sender: FileSender | None = None
        self._wanted = 0

    def __call__(self, job: _Job) -> Iterator[_Frame | _Status]:
        sender = self._sender = self._begin(job) if isinstance(job, _Begin) else self._sender
        assert sender
        if isinstance(job, _Settle):
            for report in job.reports:
                sender.on_report(report)
            sender.on_lost(job.frame)
        elif isinstance(job, int):
            self._wanted += job
        while self._wanted and sender.has_frame:
            self._wanted -= 1
            manifest, labels = sender.next_frame()
            block = manifest.frame + SOUNDING_BLOCKS
            payload = Payload(block, labels, self._qam.modulate(labels), PAYLOAD_SYMBOLS)
            yield _Frame(DeliveryManifest.of(manifest.pack()), payload)
        yield _Status(replace(sender.progress), sender.is_finished)

    def _begin(self, job: _Begin) -> FileSender:
        scenario, path, size_bytes = self._scenario, self._options.send, self._options.payload_bytes
        assert path and size_bytes is not None
        if self._channel.fades:  # the soundings have met too few of its draws
            plan = plan_delivery(scenario, PAYLOAD_SYMBOLS, size_bytes)
        else:
            plan = plan_from_soundings(scenario, job.soundings, size_bytes)
        return make_sender(scenario, plan, self._channel, path, is_measured=True)


class _Awaited(NamedTuple):
    frame: int
    is_heard: bool
    since_s: float


class DeliverySupply:
    """Sounds the link with the test pattern, and then supplies codewords.

    No frame is sent twice: the sender repeats what was lost in new ones. In virtual time the source
    waits for each report, so that a run repeats. Build it before the radio opens, as it may fork.
    """

    def __init__(
        self,
        scenario: Scenario,
        profile: Profile,
        options: LinkOptions,
        plan: LinkPlan,
        stack: ExitStack,
    ) -> None:
        self.manifests: deque[DeliveryManifest] = deque()  # for the caller to send, in order
        self._plan, side = plan, _SenderSide(scenario, profile, options)
        self._side = side_work(stack, "the source's coder", lambda _: side, not plan.lock_step)
        pattern = QamSource(plan.qam, seed=0)
        self._sounding = MessageSupply(pattern, SOUNDING_BLOCKS * PAYLOAD_SYMBOLS)
        self._soundings: list[DestinationReport] = []
        self._sounded_symbols = 0
        self._status = _Status(DeliveryProgress(options.payload_bytes or 0))
        self._ready: deque[_Frame] = deque()
        self._reports: deque[Report] = deque()
        self._awaited: deque[_Awaited] = deque()

    @property
    def finished(self) -> bool:
        return self._status.is_finished

    @property
    def progress(self) -> DeliveryProgress:
        progress = self._status.progress
        return replace(progress, symbols=progress.symbols + self._sounded_symbols)

    def on_report(self, message: DeliveryReport) -> None:
        self._reports.append(Report.parse(message.packed.tobytes()))

    def catch_up(self) -> bool:
        while self._awaited and self._is_answered(self._awaited[0]):
            frame, reports = self._awaited.popleft().frame, []
            while self._reports and self._reports[0].frame <= frame:
                reports.append(self._reports.popleft())
            self._side.submit(_Settle(frame, reports))
        for answer in self._side.collect():
            if isinstance(answer, _Frame):
                self._ready.append(answer)
            else:
                self._status = answer
        return not (self._plan.lock_step and self._awaited)

    def take(self) -> Payload | None:
        if not self._sounding.finished:
            payload = self._sounding.take()
            self._sounded_symbols += PAYLOAD_SYMBOLS if payload else 0
            return payload
        if not self._ready:
            return None
        manifest, payload = self._ready.popleft()
        self.manifests.append(manifest)
        self._side.submit(1)
        return payload

    def settle(self, payload: Payload, report: DestinationReport | None, is_scored: bool) -> None:
        if payload.block >= SOUNDING_BLOCKS:
            is_heard = bool(report and report.labels.size)
            frame = payload.block - SOUNDING_BLOCKS
            self._awaited.append(_Awaited(frame, is_heard, time.monotonic()))
            return
        self._sounding.settle(payload, report, is_scored)
        if report and is_scored:
            self._soundings.append(report)
        if self._sounding.finished:
            self._side.submit(_Begin(self._soundings))
            self._side.submit(1 if self._plan.lock_step else _FRAMES_AHEAD * self._plan.stride)

    def _is_answered(self, awaited: _Awaited) -> bool:
        if not awaited.is_heard or (self._reports and self._reports[-1].frame >= awaited.frame):
            return True
        return not self._plan.lock_step and time.monotonic() > awaited.since_s + _REPORT_PATIENCE_S
