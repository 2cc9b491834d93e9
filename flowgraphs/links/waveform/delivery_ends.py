"""The destination's and the relay's ends of a protected delivery on the waveform link.

They turn control messages and blocks into the delivery's manifests, frames and reports.
"""

from ....blocks.delivery.eavesdropper import FileEavesdropper
from ....blocks.delivery.messages import Report
from ....blocks.delivery.receiver import FileReceiver, SoftFrame
from ....blocks.phy.control_messages import DeliveryManifest, DeliveryReport, DestinationReport
from ....blocks.phy.relay_bound import payload_bound
from ....core.arrays import Array
from .sounding import SOUNDING_BLOCKS


class DestinationEnd:
    def __init__(self, receiver: FileReceiver) -> None:
        self._receiver = receiver

    def on_manifest(self, message: DeliveryManifest) -> list[DeliveryReport]:
        manifest = self._receiver.parse_manifest(message.packed)
        return _messages(self._receiver.on_manifest(manifest))

    def on_payload(self, block: int, report: DestinationReport) -> list[DeliveryReport]:
        if block < SOUNDING_BLOCKS:
            return []
        relay = payload_bound(report.relay_levels) if report.relay_levels else None
        frame = SoftFrame(report.cleaned, 1, report.error_power, relay, may_have_gaps=True)
        return _messages(self._receiver.on_frame(block - SOUNDING_BLOCKS, frame))


class RelayEnd:
    def __init__(self, eavesdropper: FileEavesdropper) -> None:
        self._eavesdropper = eavesdropper

    def on_manifest(self, message: DeliveryManifest) -> None:
        self._eavesdropper.on_manifest(self._eavesdropper.parse_manifest(message.packed))

    def on_payload(self, block: int, llrs: Array) -> None:
        if block >= SOUNDING_BLOCKS:
            self._eavesdropper.on_frame(block - SOUNDING_BLOCKS, llrs)


def _messages(reports: list[Report]) -> list[DeliveryReport]:
    return [DeliveryReport.of(report.pack()) for report in reports]
