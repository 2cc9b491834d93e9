"""The receiver and the eavesdropper, each with the file that it writes."""

from pathlib import Path

from ...core.qam import Qam
from .eavesdropper import FileEavesdropper
from .messages import Manifest, Report
from .output_file import OutputFile
from .receiver import FileReceiver, SoftFrame


class ReceivedFile(FileReceiver):
    """A file that gets its name once it is intact, before the report that says so is made."""

    def __init__(self, qam: Qam, path: Path | None) -> None:
        self._file = OutputFile(path) if path else None
        super().__init__(qam, self._file.write if self._file else len)

    def _take(self, manifest: Manifest, heard: SoftFrame | None) -> Report:
        report = super()._take(manifest, heard)
        if report.is_intact and self._file:
            self._file.commit()
        return report

    def close(self) -> None:
        if self._file:
            self._file.close()


class OverheardFile(FileEavesdropper):
    """The aware relay's best guess at the file, which is kept however the run ends."""

    def __init__(self, path: Path) -> None:
        self._file = OutputFile(path)
        super().__init__(self._file.write)

    def close(self) -> None:
        try:
            if self.terms:  # otherwise none of the file was sent
                self.finish()
                self._file.commit()
        finally:
            self._file.close()
