"""Gets kernels ready before a link runs. On a first use, a second process compiles some of them.

Numba compiles one kernel at a time in a process, so `precompile` runs beside this one.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ...core.catalogue import LAWS
from ...core.laws.built_in import make_law
from ...core.laws.discrete import DiscreteLaw
from ...core.laws.envelope import envelope_table
from ...core.numerics import cache
from ...core.piecewise import fixed_gains
from ...core.qam import Qam
from ...core.random.generators import public_stream
from ..runtime.forking import usable_cores


def warm_up_laws(qam: Qam, detects: bool) -> None:
    """Load the kernels of every built-in law and its theory, since a user may change to any."""
    envelope_table(qam.edge_factor)
    gains = np.concatenate([fixed_gains(1), fixed_gains(1, h=0.5)])
    for name in LAWS:
        # With a keying error, even the lattice law's detector has points to weigh.
        law = make_law(name, qam, power=1e-3, phase_error_rad=0.1)
        samples = law.draw(public_stream(), 0, gains)
        if isinstance(law, DiscreteLaw):
            law.relay_ser(1, 1)
            if detects or law.needs_exact_keying:  # whose theory may run its detector
                law.detect(samples, gains)


@contextmanager
def compiling_side_by_side(is_emulated: bool) -> Iterator[None]:
    """Start the second process if a kernel has to be compiled, and there is a core for it."""
    started: list[subprocess.Popen[bytes] | None] = []

    def start() -> None:
        if not started and sys.executable and usable_cores() > 1:
            started.append(None)
            link = "emulated" if is_emulated else "waveform"
            command = [sys.executable, "-P", "-m", f"{__package__}.precompile", link]
            null = subprocess.DEVNULL
            with suppress(OSError):
                started.append(subprocess.Popen(command, stdin=null, stdout=null, stderr=null))

    cache.on_miss.append(start)
    try:
        yield
    finally:
        cache.on_miss.remove(start)
        for process in filter(None, started):
            process.kill()
            process.wait()
