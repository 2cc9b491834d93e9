"""The three ends of a protected delivery, as blocks of the emulated link."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...core.arrays import Array, Labels, Samples
from ...core.coding.soft import aware_llrs
from ...core.errors import LinkError
from ...core.piecewise import per_symbol
from ...core.privacy.bound import RelayBound, relay_snr_bound
from ...core.qam import Qam
from ...core.relaying import relay_input_power
from ...core.stats.progress import DeliveryProgress
from ..an_generator import read_setting
from ..block import Block, Input, Output
from ..frame import AN_SETTING, GAINS, LABELS, RECEPTION, SAMPLES, Kind, Span
from ..relay_detector import LawOf
from .files import OverheardFile, ReceivedFile
from .messages import Report
from .receiver import SoftFrame
from .sender import FileSender

MANIFEST = Kind("manifest", np.dtype("u1"), per_symbol=False)


class SendFile(Block):
    """Modulates a sender's frames. Only the source's own node has the sender."""

    labels = Output(LABELS)
    samples = Output(SAMPLES)
    manifest = Output(MANIFEST)

    def __init__(self, qam: Qam, sender: FileSender | None) -> None:
        self._qam, self.sender = qam, sender

    def process(self, span: Span) -> tuple[Labels, Samples, Array]:
        assert self.sender
        manifest, labels = self.sender.next_frame()
        return labels, self._qam.modulate(labels), np.frombuffer(manifest.pack(), np.uint8)


class _WritesFile(Block):
    _file: ReceivedFile | OverheardFile | None = None  # only at the node that runs the block

    def __init__(self, path: Path | None, law_of: LawOf) -> None:
        self._path, self._law_of = path, law_of

    def skip(self, span: Span) -> None:
        raise LinkError("the file was not delivered: a frame was lost with its manifest")

    def close(self) -> None:
        if self._file:
            self._file.close()


class ReceiveFile(_WritesFile):
    """The destination. The emulator's gains are exact and its AN never late, so it confirms all."""

    manifest = Input(MANIFEST)
    cleaned = Input(SAMPLES)
    reception = Input(RECEPTION)
    gains = Input(GAINS)
    setting = Input(AN_SETTING)
    _file: ReceivedFile | None

    def __init__(
        self,
        path: Path | None,
        law_of: LawOf,
        qam: Qam,
        relay_power: float,
        relay_advantage_db: float,
        answer: Callable[[Report], None],
    ) -> None:
        super().__init__(path, law_of)
        self._qam, self._advantage_db = qam, relay_advantage_db
        self._relay_power, self._answer = relay_power, answer

    @property
    def progress(self) -> DeliveryProgress | None:
        """None until the first frame."""
        return self._file.progress if self._file else None

    def open(self) -> None:
        self._file = ReceivedFile(self._qam, self._path)

    def process(
        self,
        span: Span,
        packed: Array,
        cleaned: Samples,
        reception: Array,
        gains: Array,
        setting: Array,
    ) -> None:
        law, energy = self._law_of(*read_setting(setting)), self._qam.energy
        h_power, g_power = (np.abs(per_symbol(gains, name)).astype(float) ** 2 for name in "hg")
        input_power = relay_input_power(h_power, g_power, energy, law.power)
        sinr = relay_snr_bound(h_power * energy, g_power * law.power, self._advantage_db)
        relay = RelayBound(sinr) if law.is_gaussian else None
        noise_power = g_power * self._relay_power / input_power + 1
        frame = SoftFrame(cleaned, per_symbol(reception, "gain"), noise_power, relay)
        assert self._file
        self._file.on_manifest(manifest := self._file.parse_manifest(packed))
        for report in self._file.on_frame(manifest.frame, frame):
            self._answer(report)


class OverhearFile(_WritesFile):
    """The aware relay, which knows the gains and the law. With no path it does nothing."""

    manifest = Input(MANIFEST)
    heard = Input(SAMPLES)
    gains = Input(GAINS)
    design = Input(GAINS)
    setting = Input(AN_SETTING)
    _file: OverheardFile | None

    def open(self) -> None:
        self._file = OverheardFile(self._path) if self._path else None

    def process(
        self, span: Span, packed: Array, heard: Samples, gains: Array, design: Array, setting: Array
    ) -> None:
        if self._file:
            llrs = aware_llrs(self._law_of(*read_setting(setting)), heard, gains, design)
            self._file.on_manifest(manifest := self._file.parse_manifest(packed))
            self._file.on_frame(manifest.frame, llrs)
