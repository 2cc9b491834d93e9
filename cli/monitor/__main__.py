"""The monitor process that `run --plot` starts. `companion.py` has the other end.

It writes one line when it is ready or cannot start, and another once it has the run's last
snapshot, which the launcher writes to it. It ends when its standard input does.
"""

import json
import os
import queue
import sys
import threading
from contextlib import closing, suppress
from typing import Any


def _listen(lines: "queue.SimpleQueue[bytes]") -> None:
    with open(sys.stdin.fileno(), "rb", closefd=False) as launcher:
        for line in launcher:
            if line.endswith(b"\n"):
                lines.put(line)
    os._exit(0)


def _say(**words: Any) -> None:
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps(words).encode() + b"\n")


def _main(address: str, keys: str | None, web: bool, port: int, is_attended: bool) -> None:
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()
    from ...core.errors import InputError
    from ...flowgraphs.telemetry import parse_snapshot
    from .attach import open_view, show
    from .watch import Watch
    from .window import Window

    try:
        with closing(Watch(address, keys)) as watch, open_view(watch, web, port) as view:
            _say(error=None)
            show(watch, view, lambda: not lines.empty())
            if view.is_open:
                watch.offer(parse_snapshot(lines.get()))
                stays = is_attended or view.is_watched
                _say(stays=stays, is_window=isinstance(view, Window))
                show(watch, view, lambda: not (is_attended or view.is_watched))
    except InputError as error:
        _say(error=str(error))


if __name__ == "__main__":
    _main(**json.loads(sys.argv[1]))
