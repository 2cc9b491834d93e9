"""The same link in Relayveil, GNU Radio and NumPy, with the ratios from one run.

16-QAM, SNR 20 dB, two-point AN at 6 dB, fresh noise on both hops. Every contender's two error
counts are checked against theory. Exits with 1 if a count is wrong or a target is missed.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binomtest
from soak import watch_memory

import relayveil
from relayveil.core.relaying import relay_input_power

HERE = Path(__file__).parent
SETTINGS = {"order": 16, "snr_db": 20, "anr_db": 6}
RUN = [sys.executable, "-m", "relayveil", "run", "--json"]
RUN += [f"--{key.replace('_', '-')}={value}" for key, value in SETTINGS.items()]
DESIGN = relayveil.design(**SETTINGS)


def output_of(command, one_core):
    core = {max(os.sched_getaffinity(0))}
    pin = partial(os.sched_setaffinity, 0, core) if one_core else None
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=pin, timeout=600)
    if done.returncode:
        sys.exit(f"{command[:4]} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def ours(symbols, *flags, one_core=False):
    result = output_of([*RUN, f"--symbols={symbols}", *flags], one_core)
    for name in ("relay", "destination"):
        low, high = result[name]["ci95"]
        if result["frames_lost"] or abs(result[name]["ser"] - result[name]["theory"]) > 1.2 * (
            high - low
        ):
            sys.exit(f"Relayveil's {name} is far from theory: {result[name]}")
    return result["symbols"] / result["seconds"] / 1e6


def theirs(python, script, symbols, one_core=False, over_zeromq=False):
    scenario = DESIGN.scenario
    qam, law = scenario.make_qam(), scenario.make_law()
    bursts = [(z, p) for z, p in zip(DESIGN.points, DESIGN.probabilities, strict=True) if z]
    job = {
        "symbols": int(symbols),
        "points": [[z.real, z.imag] for z in qam.points.tolist()],
        "half_spacing": qam.half_spacing,
        "an_points": [[z.real, z.imag] for z, _ in bursts],
        "burst_probability": sum(p for _, p in bursts),
        "beta": (scenario.relay_power / relay_input_power(1.0, 1.0, qam.energy, law.power)) ** 0.5,
    }
    with tempfile.TemporaryDirectory() as folder:
        job |= {"folder": folder} if over_zeromq else {}
        result = output_of([python, HERE / script, json.dumps(job)], one_core)
    for name, theory in (("relay", DESIGN.ser), ("destination", DESIGN.destination_ser)):
        if binomtest(result["errors"][name], result["symbols"], theory).pvalue < 1e-6:
            sys.exit(f"the {name} of {script} is far from theory ({theory}): {result}")
    return result["symbols"] / result["seconds"] / 1e6


def designs_per_s():
    h, g = np.random.default_rng(1).normal(size=(2, 2_000_000)).view(complex) / 2**0.5
    law = DESIGN.scenario.make_law()
    started_s = time.perf_counter()
    law.orbits(h, g)
    return h.size / (time.perf_counter() - started_s) / 1e6


def tiny_run_s():
    started_s = time.perf_counter()
    output_of([*RUN, "--symbols=1000"], one_core=False)
    return time.perf_counter() - started_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="each figure is their median")
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3")
    arguments = parser.parse_args()
    local, fading = "--transport=local", ["--channel=rayleigh", "--coherence=100"]
    cases = {
        "Relayveil, ZeroMQ": partial(ours, 2e8),
        "Relayveil, one core": partial(ours, 2e8, local, one_core=True),
        "Relayveil, ZeroMQ, Rayleigh": partial(ours, 2e8, *fading),
        "Relayveil, one core, Rayleigh": partial(ours, 2e8, local, *fading, one_core=True),
        "NumPy, one core": partial(theirs, sys.executable, "numpy_link.py", 4e7, one_core=True),
    }
    probe = [arguments.gnuradio_python, "-c", "from gnuradio import zeromq"]
    if Path(probe[0]).exists() and subprocess.run(probe, capture_output=True).returncode == 0:
        gnuradio = partial(theirs, arguments.gnuradio_python, "gnuradio_link.py", 1.5e7)
        cases["GNU Radio, one process"] = gnuradio
        cases["GNU Radio, ZeroMQ"] = partial(gnuradio, over_zeromq=True)
    else:
        print("GNU Radio was not found, so its cases are left out. See --gnuradio-python.")
    tiny_run_s()  # fills the kernel cache
    # Taking turns spreads any drift in the machine's speed over all the cases.
    rounds = [{name: case() for name, case in cases.items()} for _ in range(arguments.rounds)]
    rate = {name: statistics.median(each[name] for each in rounds) for name in cases}
    for name in cases:
        spread = sorted(each[name] for each in rounds)
        print(f"{name:34}{rate[name]:8.1f} Msym/s  ({spread[0]:.1f} to {spread[-1]:.1f})")

    targets = [
        (f"{first} / {second}", rate[first] / rate[second], ">=", target)
        for first, second, target in [
            ("Relayveil, ZeroMQ", "GNU Radio, ZeroMQ", 8),
            ("Relayveil, one core", "NumPy, one core", 5),
            ("Relayveil, ZeroMQ, Rayleigh", "Relayveil, ZeroMQ", 0.5),
            ("Relayveil, one core, Rayleigh", "Relayveil, one core", 0.5),
        ]
        if second in rate
    ]
    short_mb, long_mb = (max(map(max, watch_memory(n)[1].values())) for n in (1e8, 1e9))
    targets += [
        ("Million channel designs a second", designs_per_s(), ">=", 1),
        ("Seconds for a tiny ZeroMQ run", statistics.median(tiny_run_s() for _ in rounds), "<", 3),
        ("MB in the largest process, 1e9 symbols", long_mb, "<", 300),
        ("  over that at 1e8 symbols", long_mb / short_mb, "<", 1.05),
    ]
    print()
    met = [value >= goal if sign == ">=" else value < goal for _, value, sign, goal in targets]
    for (name, value, sign, goal), is_met in zip(targets, met, strict=True):
        print(f"{name:54}{value:8.2f}  target {sign} {goal:<5}{'met' if is_met else 'MISSED'}")
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
