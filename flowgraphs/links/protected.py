"""The emulated link carrying a protected file: a graph with feedback, and no length set ahead."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from ...blocks.block import Block
from ...blocks.delivery.graph_blocks import OverhearFile, ReceiveFile, SendFile
from ...blocks.delivery.messages import Report
from ...core.coding.frame_code import codeword_symbols
from ...core.errors import LinkError
from ..config.scenario import Scenario
from ..results.epochs import Epochs
from ..results.reporter import Reporter
from ..results.telemetry import Reading
from ..runtime.peers import Message, Peers
from ..runtime.stopping import StopFlag
from ..runtime.streams import Framing
from ..runtime.wire import MessageType
from ..scheme import Scheme
from .emulated import EmulatedLink, Taps, usual_frame_symbols
from .interface import LinkOptions
from .protection import DeliveryPlan, check_secrecy, make_sender, plan_delivery

# Long frames are quicker, but the last few of a file carry little of it.
_LEAST_CODEWORDS, _MOST_CODEWORDS, _FILE_BYTES_PER_CODEWORD = 8, 128, 1 << 15
_FRAMES_IN_FLIGHT = 4
_REPORT, _LAST_FRAME = range(2)  # the kinds of control message


def plan_for(scenario: Scenario, size_bytes: int) -> DeliveryPlan:
    check_secrecy(scenario)
    return plan_delivery(scenario, _frame_symbols(Scheme(scenario), size_bytes), size_bytes)


class _FeedbackLoop:
    """Takes reports back to the source, and tells every node when the last frame has gone.

    The sender is shown a report only when it cannot go on without one. A seeded run then repeats
    on any transport, however its nodes are scheduled.
    """

    def __init__(self, source: SendFile) -> None:
        self.source: Block = source
        self.frames: float = math.inf
        self.peers: Peers | None = None
        self._sender = source.sender
        self._reports: deque[Report] = deque()

    def answer(self, report: Report) -> None:
        if self.peers:
            self.peers.send("source", MessageType.CONTROL, report.pack(), _REPORT)
        else:
            self._reports.append(report)

    def take(self, message: Message) -> None:
        if (message.peer, message.header.stream) == ("destination", _REPORT):
            self._reports.append(Report.parse(bytes(message.payload)))
        elif (message.peer, message.header.stream) == ("source", _LAST_FRAME):
            self.frames = message.header.sequence
        else:
            raise LinkError(f"the {message.peer} node sent a control message not its own")

    def may_send(self) -> bool:
        if (sender := self._sender) is None or self.frames < math.inf:
            return False
        while not sender.is_finished:
            if sender.frames_in_flight < _FRAMES_IN_FLIGHT and sender.has_frame:
                return True
            if not self._reports:
                return False
            sender.on_report(self._reports.popleft())
        self.frames = sender.frames
        if self.peers:
            for role in ProtectedLink.roles[1:]:
                self.peers.send(role, MessageType.CONTROL, b"", _LAST_FRAME, sender.frames)
        return False


class ProtectedLink(EmulatedLink):
    """`plan` is None at a node that has yet to hear of the file."""

    def __init__(self, scenario: Scenario, options: LinkOptions, plan: DeliveryPlan | None) -> None:
        check_secrecy(scenario)
        self._plan = plan
        super().__init__(scenario, options)
        frame_symbols = _frame_symbols(self._scheme, options.payload_bytes or 0)
        self.framing = Framing(None, frame_symbols, scenario.rate)

    def _make_source(self) -> SendFile:
        scheme, sender = self._scheme, None
        if self._plan and (path := self._options.send):
            plan, channel = self._plan, scheme.channel
            sender = make_sender(self._scenario, plan, channel, path, is_measured=False)
        self._source = SendFile(scheme.qam, sender)
        self._loop = _FeedbackLoop(self._source)
        return self._source

    def _wire_delivery(self, taps: Taps) -> None:
        scenario, options, law_of = self._scenario, self._options, self._scheme.law_of
        powers = scenario.relay_power, scenario.relay_advantage_db
        receive = self._receive = ReceiveFile(
            options.received, law_of, self._scheme.qam, *powers, self._loop.answer
        )
        overhear = OverhearFile(options.overheard, law_of)
        self.graph.place("destination", receive)
        self.graph.place("relay", overhear)
        connect = self.graph.connect
        connect(self._source.manifest, receive.manifest, overhear.manifest)
        connect(taps.gains, receive.gains, overhear.gains)
        connect(self._generator.setting, receive.setting, overhear.setting)
        connect(taps.cleaned, receive.cleaned)
        connect(taps.reception, receive.reception)
        connect(taps.heard, overhear.heard)
        connect(taps.design, overhear.design)

    def _wire_writers(self, taps: Taps) -> None:
        """The files are those of the delivery, not the slicers' labels."""

    def run_local(self, stop: StopFlag, reporter: Reporter) -> None:
        self._attach(reporter)
        self.graph.scheduler(self.framing).run(stop, reporter.tick, feedback=self._loop)

    def run_node(
        self, peers: Peers, addresses: Mapping[str, str], reporter: Reporter | None
    ) -> None:
        if reporter:
            self._attach(reporter)
        self._loop.peers, tick = peers, reporter.tick if reporter else None
        self.graph.scheduler(self.framing, peers).run(peers.stop, tick, feedback=self._loop)

    def _change(self, setting: Scenario) -> None:
        check_secrecy(setting)
        super()._change(setting)

    def _read(self, epochs: Epochs) -> Reading:
        progress = self._receive.progress
        return super()._read(epochs).model_copy(update={"delivery": progress and replace(progress)})


def _frame_symbols(scheme: Scheme, size_bytes: int) -> int:
    """Whole codewords, and the same on every transport."""
    size, codeword = usual_frame_symbols(scheme), codeword_symbols(scheme.qam)
    if scheme.parts_with_memory:
        return size
    if not scheme.scenario.frame_symbols:
        count = max(size_bytes // _FILE_BYTES_PER_CODEWORD, _LEAST_CODEWORDS)
        size = min(size, min(count, _MOST_CODEWORDS) * codeword)
    return max(size // codeword, 1) * codeword
