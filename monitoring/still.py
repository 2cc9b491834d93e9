"""The dashboard of a whole run, written to a file when the run ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ..core.errors import InputError, LinkError
from ..flowgraphs.files import Files, write_new
from ..flowgraphs.results.delivery import overhearing_relay
from ..flowgraphs.results.telemetry import Snapshot, State
from ..plots.console import messages
from ..plots.pictures import is_picture
from ..plots.style import styled
from .dashboard import Dashboard, pictures_height_px
from .history import History
from .layout import HEIGHT_PX, Scene
from .subscriber import describe_state

_FORMATS = ("png", "pdf", "svg")


class Still:
    def __init__(self, path: Path, files: Files | None = None) -> None:
        self._files = files or Files()
        self._path, self._format = path, path.suffix.lower().removeprefix(".")
        if self._format not in _FORMATS:
            raise InputError(f"save_plot must end in .png, .pdf or .svg (got {path.name!r})")
        self._history: History | None = None

    def take(self, snapshot: Snapshot) -> None:
        if self._history:
            self._history.add(snapshot)
        else:
            self._history = History(snapshot)

    def save(self, state: State) -> None:
        """Write nothing if the link never reported."""
        if self._history is None:
            return
        self.take(self._history.latest.model_copy(update={"state": state}))
        pictures = self._files.pictures(overhearing_relay(self._history.scenario))
        with styled():
            dashboard = Dashboard(height_px=HEIGHT_PX + pictures_height_px(pictures))
            image = dashboard.export(scene_of(self._history), self._format, pictures)
        if not write_new(self._path, image):
            raise LinkError(f"save_plot: {self._path} exists, and is never overwritten")
        messages.print(f"Wrote the plot to {self._path}", style="dim")


def scene_of(history: History) -> Scene:
    return Scene(history, describe_state(history.latest))


@contextmanager
def with_copies(files: Files) -> Iterator[Files]:
    """If a picture is sent, its copies that the user does not keep go to a private folder."""
    if not (files.send and is_picture(files.send)):
        yield files
        return
    with TemporaryDirectory(prefix="relayveil-") as folder:
        received, overheard = Path(folder, "received"), Path(folder, "overheard")
        yield Files(files.send, files.received or received, files.overheard or overheard)
