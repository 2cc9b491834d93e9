"""Sends a random file, and prints its rate and the memory that the nodes took.

Usage: delivery.py MEGABYTES [flags of `relayveil run`, such as --protect secret --anr-db 20]
"""

import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil


def main(megabytes, flags):
    with tempfile.TemporaryDirectory() as folder:
        sent, received = Path(folder, "sent"), Path(folder, "received")
        with sent.open("wb") as file:
            for _ in range(megabytes):
                file.write(os.urandom(10**6))
        files = ["--send", sent, "--received", received, "--json"]
        command = [sys.executable, "-m", "relayveil", "run", "--transport=zmq", *files, *flags]
        run, totals_mb = psutil.Popen(command, stdout=subprocess.PIPE), []
        while run.poll() is None:
            with suppress(psutil.Error):
                nodes = [run, *run.children(recursive=True)]
                totals_mb.append(sum(node.memory_info().rss for node in nodes) / 1e6)
            time.sleep(0.1)
        if run.returncode:
            sys.exit(run.returncode)
        result = json.load(run.stdout)
        print("The same bytes:", filecmp.cmp(sent, received, shallow=False))
    processor_s = sum(os.times()[2:4])
    print(
        result["delivery"], f"in {result['seconds']:.0f} s, {processor_s:.0f} s of processor time"
    )
    peaks = [f"{max(part):.0f}" for part in np.array_split(totals_mb, min(5, len(totals_mb)))]
    print("Resident MB, at most, in each fifth of the run:", ", ".join(peaks))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
