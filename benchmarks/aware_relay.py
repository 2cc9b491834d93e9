"""The aware relay's detector alone on one core, in millions of symbols a second of CPU time.

The aim is 5 for 16-QAM with the two-point law. Arguments are scenario keys, such as order=256,
and replace the standard cases.
"""

import statistics
import sys
import time

from relayveil import load_scenario
from relayveil.blocks import AnGenerator, AwareDemodulator, Fading, QamSource, Uplink

SYMBOLS, LEAST_S = 1 << 15, 0.3
CASES = [
    "law=two-point",
    "law=two-point snr_db=10 anr_db=6",
    "law=two-point anr_db=13",
    "law=two-point channel=rayleigh",
    "law=two-point channel=rayleigh coherence=1",
    "law=two-point order=256 snr_db=30",
    "law=two-point order=4096 snr_db=45",
    "law=gaussian",
    "law=lattice",
    "law=lattice phase_error_deg=5",
    "law=lattice channel=rayleigh",
    "law=lattice channel=rayleigh coherence=1",
    "law=lattice channel=rayleigh phase_error_deg=5",
]


def msym_per_s(case):
    scenario = load_scenario(**dict(setting.split("=") for setting in case.split()))
    law = scenario.make_law()
    gains = Fading(scenario.make_channel(), seed=1)(symbols=SYMBOLS)
    _, symbols = QamSource(law.qam, seed=1)(symbols=SYMBOLS)
    an, setting = AnGenerator(law, seed=1)(gains, symbols=SYMBOLS)
    heard, _ = Uplink(law.qam, seed=1)(symbols, an, gains, setting)
    relay = AwareDemodulator(law.qam, law.keyed, law.phase_error_rad)
    relay(heard, gains, setting)
    spent_s = []
    while sum(spent_s) < LEAST_S:
        started_s = time.thread_time()
        relay(heard, gains, setting)
        spent_s.append(time.thread_time() - started_s)
    return SYMBOLS / statistics.median(spent_s) / 1e6, SYMBOLS / min(spent_s) / 1e6


for case in [" ".join(sys.argv[1:])] if sys.argv[1:] else CASES:
    median, best = msym_per_s(case)
    print(f"{case:50}{median:8.2f} Msym/s (best frame {best:.2f})")
