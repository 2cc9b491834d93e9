"""Follows a link from outside: its history, and whether it still answers."""

import os
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from ..core.errors import LinkError
from ..flowgraphs.remote import Remote
from ..flowgraphs.results.telemetry import Snapshot, delivered_share
from .history import LIVE_SPAN_S, History
from .layout import Scene

_SILENCE_S = 3.0
_RESTART_NOTICE_S = 5.0
_ENDINGS = {
    "finished": "The run has finished",
    "stopped": "The run was stopped",
    "failed": "The run failed",
}


def describe_state(snapshot: Snapshot) -> str:
    if snapshot.state == "running":
        share = delivered_share(snapshot)
        file = "" if share is None else f", file {int(100 * share)}%"
        return f"Running for {snapshot.seconds:.0f} s{file}"
    return f"{_ENDINGS[snapshot.state]} after {snapshot.seconds:.2f} s"


class Subscriber:
    """`tell` gets a line when the link ends, falls silent, answers again or starts afresh."""

    def __init__(
        self,
        address: str,
        keys: str | os.PathLike[str] | None = None,
        tell: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.history: History | None = None
        self._address, self._keys, self._tell = address, keys, tell
        self._remote = Remote(address, keys)
        self._offered: deque[Snapshot] = deque()
        self._heard_s = time.monotonic()
        self._restarted_s = -_RESTART_NOTICE_S
        self._is_silent = False

    def offer(self, snapshot: Snapshot) -> None:
        """Add a snapshot that came another way. Any thread may call this."""
        self._offered.append(snapshot)

    def poll(self, timeout_s: float) -> bool:
        """Take in whatever has come, waiting at most this long. True if the scene has changed."""
        has_news = False
        while snapshot := self._remote.receive(0 if has_news else timeout_s):
            has_news |= self._take(snapshot)
        while self._offered:
            has_news |= self._take(self._offered.popleft())
        if self.history is None:
            return False
        if self.is_live and time.monotonic() - self._heard_s > _SILENCE_S:
            self._is_silent = has_news = True
            self._tell(f"The link at {self._address} has fallen silent; still listening.")
        return has_news

    @property
    def is_live(self) -> bool:
        return bool(self.history and self.history.latest.state == "running" and not self._is_silent)

    def scene(self) -> Scene:
        """Call it once there is a history."""
        history = self.history
        assert history
        status = describe_state(history.latest)
        if self._is_silent:
            status = f"The link fell silent after {history.latest.seconds:.0f} s"
        elif self.is_live and time.monotonic() - self._restarted_s < _RESTART_NOTICE_S:
            status = f"A new run has started. {status}"
        return Scene(history, status)

    def change(self, law: Any = None, anr_db: Any = None) -> None:
        """As `Remote.change`. It waits for the link, so call it from another thread."""
        if not self.is_live:
            raise LinkError("the link is not running")
        with Remote(self._address, self._keys) as remote:
            remote.change(law, anr_db)

    def _take(self, snapshot: Snapshot) -> bool:
        if self.history is None or snapshot.run_id != self.history.latest.run_id:
            if self.history:
                self._restarted_s = time.monotonic()
                self._tell(f"A new run has started at {self._address}.")
            self.history = History(snapshot, LIVE_SPAN_S)
        elif self.history.latest.state != "running":
            return False
        else:
            if self._is_silent and snapshot.state == "running":
                self._tell("The link answers again.")
            self.history.add(snapshot)
        self._heard_s, self._is_silent = time.monotonic(), False
        if snapshot.state != "running":
            self._tell(f"{describe_state(snapshot)}; listening for another.")
        return True

    def close(self) -> None:
        self._remote.close()
