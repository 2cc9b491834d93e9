"""The dashboard: the one drawing that the window, the web view and a saved plot all show."""

import io
import math
import textwrap
import time
from collections.abc import Callable, Sequence

from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..plots import style
from ..plots.pictures import Picture, draw_picture
from . import readouts
from .layout import DPI, HEIGHT_PX, ROW_PX, WIDTH_PX, Layout, Panel, Scene
from .painter import Painter
from .rates import RatesPanel
from .signals import ConstellationPanel, LawPanel, SpectrumPanel

# Text is the dearest thing to draw, and numbers that change faster cannot be read.
_TEXT_PERIOD_S = 0.5
_PICTURE_WIDTH_PX, _MOST_PICTURE_HEIGHT_PX = 370, 260
_PICTURE_TITLE_PX, _PICTURE_CAPTION_PX = 25, 45
_NOTE_CHARACTERS, _NOTE_LINES = 185, 3
_CONSTELLATIONS = {
    "relay": "Relay, with its decision grid",
    "before_cancelling": "Destination, before cancelling",
    "after_cancelling": "Destination, after cancelling",
}


class _Words(Panel):
    def __init__(self, text: Text, words: Callable[[Scene], str]) -> None:
        self._text, self._words = text, words
        self.artists = [text]

    def update(self, scene: Scene) -> bool:
        self._text.set_text(self._words(scene))
        return False


class _Title(Panel):
    """An alarm takes the title's place, so that it is read first."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self.artists = [text]

    def update(self, scene: Scene) -> bool:
        alarm = readouts.alarm(scene)
        self._text.set(
            text=alarm or readouts.title(scene), color=style.RELAY if alarm else style.INK
        )
        return False


class _Table(Panel):
    """The first column starts at its edge, and the others end at theirs."""

    def __init__(
        self,
        layout: Layout,
        edges: Sequence[float],
        top: float,
        rows: Callable[[Scene], readouts.Rows],
        scene: Scene,
        has_labels: bool = True,
    ) -> None:
        self._rows, self._first = rows, int(has_labels)
        self._cells: list[Text] = []
        for index, row in enumerate(rows(scene)):
            y = top + index * ROW_PX
            label = layout.text(edges[0], y, row[0], color=style.GREY if has_labels else style.INK)
            cells = [label, *(layout.text(x, y, ha="right") for x in edges[1:])]
            self._cells += cells[self._first :]
        self.artists = [*self._cells]

    def update(self, scene: Scene) -> bool:
        values = [value for row in self._rows(scene) for value in row[self._first :]]
        for cell, value in zip(self._cells, values, strict=True):
            cell.set_text(value)
        return False


class Dashboard:
    """Make and use it inside `style.styled()`. It lays itself out afresh for each run."""

    def __init__(self, figure: Figure | None = None, height_px: int = HEIGHT_PX) -> None:
        if figure is None:
            figure = Figure((WIDTH_PX / DPI, height_px / DPI), DPI)
            FigureCanvasAgg(figure)
        self.figure, self.painter = figure, Painter(figure)
        self.overlays: list[Artist] = []  # a view's own animated artists
        self._layout = Layout(figure, height_px)
        self._laid_out_for: object = None
        self._plots: list[Panel] = []
        self._readouts: list[Panel] = []  # these keep pace with the texts
        self._text_due_s = 0.0

    def paint(self, scene: Scene, in_full: bool = False) -> None:
        """Bring the canvas up to date. Unless `in_full`, texts may lag the scene a little."""
        in_full |= self._lay_out(scene)
        panels = self._plots
        if in_full or time.monotonic() >= self._text_due_s:
            self._text_due_s = time.monotonic() + _TEXT_PERIOD_S
            panels = self._plots + self._readouts
        for panel in panels:
            if panel.update(scene):
                self.painter.renew(panel.area, panel.axes)
        self.painter.paint(self._artists() + self.overlays)

    def export(self, scene: Scene, file_format: str, pictures: Sequence[Picture] = ()) -> bytes:
        """The scene as an image file. The dashboard cannot paint afterwards.

        Pictures go below it, and need `pictures_height_px` more height.
        """
        self.painter.close()
        self._lay_out(scene)
        for panel in self._plots + self._readouts:
            panel.update(scene)
        for column, picture in enumerate(pictures):
            size_px = _PICTURE_WIDTH_PX, _picture_height_px(picture)
            box = 70 + 400 * column, HEIGHT_PX + _PICTURE_TITLE_PX, *size_px
            draw_picture(self._layout.axes(box), picture)
        for artist in self._artists():
            artist.set_animated(False)
        image = io.BytesIO()
        self.figure.savefig(image, format=file_format, dpi=1.5 * DPI)
        return image.getvalue()

    def _artists(self) -> list[Artist]:
        return [artist for panel in self._plots + self._readouts for artist in panel.artists]

    def _lay_out(self, scene: Scene) -> bool:
        latest = scene.history.latest
        if (run := (latest.run_id, latest.waveform is None)) == self._laid_out_for:
            return False
        self._laid_out_for = run
        self._layout.clear()
        self._plots, self._readouts = _panels(self._layout, scene)
        for artist in self._artists():
            artist.set_animated(True)
        self.painter.invalidate()
        return True


def pictures_height_px(pictures: Sequence[Picture]) -> int:
    """The room that a row of pictures takes below the dashboard."""
    if not pictures:
        return 0
    return _PICTURE_TITLE_PX + _picture_height_px(pictures[0]) + _PICTURE_CAPTION_PX


def _picture_height_px(picture: Picture) -> int:
    return min(math.ceil(_PICTURE_WIDTH_PX * picture.aspect), _MOST_PICTURE_HEIGHT_PX)


def _panels(layout: Layout, scene: Scene) -> tuple[list[Panel], list[Panel]]:
    """Those that are drawn every time, and those that keep pace with the texts."""
    order, has_radios = scene.history.scenario.order, scene.history.latest.waveform is not None
    plots: list[Panel] = [RatesPanel(layout, (70, 84, 530 if has_radios else 830, 264), order)]
    for column, (field, name) in enumerate(_CONSTELLATIONS.items()):
        box = (70 + 262 * column, 424, 196, 196)
        plots.append(ConstellationPanel(layout, box, name, field, order))

    title = layout.text(20, 28, readouts.title(scene), size=12, weight="bold")
    layout.text(940, 62, "Under this AN", weight="bold")
    layout.text(1140, 62, "relay", ha="right", weight="bold", color=style.RELAY)
    layout.text(1260, 62, "destination", ha="right", weight="bold", color=style.DESTINATION)
    layout.text(940, 192, "A relay that knows the law, in theory", weight="bold")
    layout.text(940, 303, "Link", weight="bold")
    texts: list[Panel] = [
        LawPanel(layout, (856, 424, 196, 196)),
        _Words(layout.text(1260, 28, ha="right", size=10), lambda scene: scene.status),
        _Table(layout, (940, 1140, 1260), 84, readouts.error_rows, scene),
        _Table(layout, (940, 1260), 214, readouts.aware_rows, scene),
        _Table(layout, (940, 1260), 325, readouts.link_rows, scene),
        _Words(layout.text(1076, 416, weight="bold"), _an_in_force),
        _Table(layout, (1076, 1190, 1260), 440, readouts.law_rows, scene, has_labels=False),
        _Table(layout, (1076, 1260), 560, readouts.channel_rows, scene),
        _Words(layout.text(20, 668, va="top", size=8.5), _wrapped_notes),
    ]
    if has_radios:
        plots.append(SpectrumPanel(layout, (675, 92, 225, 84)))
        texts.append(_Title(title))
        texts.append(_Table(layout, (650, 900), 238, readouts.radio_rows, scene))
    return plots, texts


def _an_in_force(scene: Scene) -> str:
    return readouts.describe_an(scene.history.scenario.law, scene.history.scenario.anr_db)


def _wrapped_notes(scene: Scene) -> str:
    notes = readouts.notes(scene)
    lines = [line for note in notes for line in textwrap.wrap(note, _NOTE_CHARACTERS)]
    if len(lines) > _NOTE_LINES:
        lines = textwrap.wrap(" ".join(notes), _NOTE_CHARACTERS, max_lines=_NOTE_LINES)
    return "\n".join(lines)
