"""Each receiver's side work: all that no burst depends on, and that may take any time.

On radios each of these objects is built and lives in a side process. It is called with one job at
a time, and the control messages that it returns are sent for it.
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from ....blocks.delivery.files import OverheardFile, ReceivedFile
from ....blocks.frame import Span
from ....blocks.frontends.front_end import Faults
from ....blocks.payload import PayloadWriter
from ....blocks.phy.control_messages import ControlMessage, DeliveryManifest, LawNotice, View
from ....blocks.phy.eavesdropper import OverheardFrame
from ....blocks.phy.link_plan import LinkPlan
from ....blocks.phy.payload_decoder import DecodedFrame
from ....blocks.probe import excerpt
from ....core.arrays import Samples
from ....core.phy.layout import PAYLOAD_SYMBOLS
from ....core.phy.spectrum import spectrum_db
from ....core.piecewise import fixed_reception
from ....core.qam import Qam
from ...scheme import Scheme
from ..interface import LinkOptions
from .delivery_ends import DestinationEnd, RelayEnd
from .nodes import eavesdropper
from .setup import message_bytes


class ViewRequest(NamedTuple):
    """The radio's faults so far and, for a spectrum, its latest samples."""

    faults: Faults
    samples: Samples | None = None


SideJob = OverheardFrame | DecodedFrame | ViewRequest | ControlMessage


class RelaySide:
    def __init__(
        self, scheme: Scheme, plan: LinkPlan, options: LinkOptions, files: ExitStack
    ) -> None:
        output = opened_output(options.overheard, scheme, options, files)
        self._qam = plan.qam
        self._eavesdropper = eavesdropper(scheme, plan, output, options.is_dumped)
        self._delivery = None
        if scheme.scenario.protect != "none" and options.overheard:
            overheard = files.enter_context(closing(OverheardFile(options.overheard)))
            self._delivery = RelayEnd(overheard)
            self._eavesdropper.on_llrs = self._delivery.on_payload

    def __call__(self, job: SideJob) -> Sequence[ControlMessage]:
        if isinstance(job, DeliveryManifest) and self._delivery:
            self._delivery.on_manifest(job)
        if isinstance(job, OverheardFrame):
            return self._eavesdropper.take(job)
        if isinstance(job, LawNotice):
            return self._eavesdropper.learn(job)
        return [self._view(job)] if isinstance(job, ViewRequest) else []

    def _view(self, request: ViewRequest) -> View:
        view = View(**asdict(request.faults))
        if request.samples is not None:
            view = replace(view, spectrum_db=tuple(spectrum_db(request.samples).round(1).tolist()))
        if (payload := self._eavesdropper.latest_payload) is not None:
            view = replace(view, received=_excerpt(payload, self._qam))
        return view


class DestinationSide:
    def __init__(
        self, scheme: Scheme, plan: LinkPlan, options: LinkOptions, files: ExitStack
    ) -> None:
        path = None if options.rejoin_s else options.received  # the loop then writes it
        self._qam, self._output = plan.qam, opened_output(path, scheme, options, files)
        self._latest: DecodedFrame | None = None
        self._delivery = None
        if scheme.scenario.protect != "none":
            received = files.enter_context(closing(ReceivedFile(plan.qam, options.received)))
            self._delivery = DestinationEnd(received)

    def __call__(self, job: SideJob) -> Sequence[ControlMessage]:
        if isinstance(job, DeliveryManifest) and self._delivery:
            return self._delivery.on_manifest(job)
        if isinstance(job, DecodedFrame):
            return self._take(job)
        return [self._view(job)] if isinstance(job, ViewRequest) else []

    def _take(self, decoded: DecodedFrame) -> Sequence[ControlMessage]:
        """The side work for one payload. Its report does not wait for it."""
        self._latest = decoded
        if self._output:
            span = Span(decoded.block * PAYLOAD_SYMBOLS, PAYLOAD_SYMBOLS)
            self._output.process(span, decoded.report.labels)
        return self._delivery.on_payload(decoded.block, decoded.report) if self._delivery else []

    def _view(self, request: ViewRequest) -> View:
        view = View(**asdict(request.faults))
        if self._latest is None:
            return view
        before, after = self._latest.received, self._latest.report.cleaned
        return replace(
            view, received=_excerpt(before, self._qam), cleaned=_excerpt(after, self._qam)
        )


def opened_output(
    path: Path | None, scheme: Scheme, options: LinkOptions, files: ExitStack
) -> PayloadWriter | None:
    if path is None or scheme.scenario.protect != "none":
        return None
    size_bytes = message_bytes(scheme.scenario, options)
    output = files.enter_context(closing(PayloadWriter(path, scheme.qam, size_bytes)))
    (output.reopen if options.continues_output else output.open)()
    return output


def _excerpt(payload: Samples, qam: Qam) -> Samples:
    return excerpt(payload, fixed_reception(payload.size), qam)
