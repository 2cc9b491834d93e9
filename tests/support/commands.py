"""Runs the real command line in processes of its own."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

RELAYVEIL = [sys.executable, "-m", "relayveil"]


def relayveil(*arguments, **options):
    command = [*RELAYVEIL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def relayveil_json(*arguments, **options):
    done = relayveil(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def started(*arguments, prefix=()):
    """A running command in its own process group. Whatever is left of it is killed afterwards."""
    process = psutil.Popen(
        [*prefix, *RELAYVEIL, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()


def wait_until(condition, timeout_s=120):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.02)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def logged_symbols(log):
    """The symbols counted so far, by the last whole line of a run's log."""
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return json.loads(lines[-1])["epochs"][-1]["destination"]["symbols"] if lines else 0
