"""What the commands print. Results go to standard output, and everything else to standard error."""

import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from ..plots.console import messages
from .streams import encodable

if TYPE_CHECKING:
    from ..flowgraphs.results.telemetry import Snapshot


class _PlainConsole(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        """Spells out what the encoding lacks before a table's columns are measured."""
        return super().render_str(encodable(text, self.encoding), **options)


output = _PlainConsole(markup=False, highlight=False, emoji=False)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def print_notes(notes: list[str]) -> None:
    for note in notes:
        output.print(note, style="yellow", soft_wrap=True)


def exit_at_once_on_ctrl_c() -> None:
    """For start-up, when nothing can be lost: the compiler would swallow a KeyboardInterrupt."""

    def leave(*signal_details: object) -> None:
        with suppress(OSError):
            os.write(sys.stderr.fileno(), b"\nrelayveil: interrupted\n")
        os._exit(130)

    signal.signal(signal.SIGINT, leave)


@dataclass
class HangUp:
    """Handles SIGHUP outside a running link, which takes it as the order to stop.

    A closed terminal may send it twice, and the second must not come between results and files.
    """

    has_results: bool = False

    def __call__(self, number: int, frame: object) -> None:
        if not self.has_results:
            os._exit(128 + number)

    def install(self) -> None:
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            signal.signal(signal.SIGHUP, self)


def progress_bar(*columns: ProgressColumn) -> Progress:
    """A bar that is redrawn by hand. It has no thread, because links and workers fork."""
    return Progress(
        *columns,
        console=messages,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not messages.is_terminal,
    )


@contextmanager
def link_progress() -> Iterator[Callable[["Snapshot"], None]]:
    """A bar that follows a link's snapshots."""
    from ..flowgraphs.results.telemetry import done_share

    progress = progress_bar(TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn())
    task = progress.add_task("", total=None)

    def show(snapshot: "Snapshot") -> None:
        if progress.disable:
            return
        progress.start()
        epoch, share = snapshot.epochs[-1], done_share(snapshot)
        text = (
            f"{snapshot.total_symbols:.2e} symbols  relay {epoch.relay.ser:.4f}  "
            f"destination {epoch.destination.ser:.2e}"
        )
        total = None if share is None else 1
        progress.update(task, description=text, completed=share, total=total, refresh=True)

    try:
        yield show
    finally:
        if not progress.disable:
            progress.stop()
