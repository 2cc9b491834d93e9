"""How many samples a second each waveform node handles alone, on one core.

The link runs on the virtual air, and only the CPU time inside each node is counted: its signal
processing, and the encoding and decoding of its control words.
"""

import argparse
import os
import time
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from relayveil.blocks.waveform.words import Burst
from relayveil.core.waveform.layout import FRAME_SAMPLES
from relayveil.flowgraphs.hardware.profile import load_profile
from relayveil.flowgraphs.scenario import Scenario
from relayveil.flowgraphs.waveform import mail
from relayveil.flowgraphs.waveform.rehearsal import Rehearsal

TARGET_MS_PER_S = 10
WARM_UP_FRAMES = 120


def measure(scenario, frames):
    """Each node's rate in MS/s."""
    link, seconds = Rehearsal.of(scenario, load_profile(scenario.hw)), Counter()

    def timed(role, function):
        def call(*arguments):
            started = time.thread_time()
            result = function(*arguments)
            seconds[role] += time.thread_time() - started
            return result

        return call

    def with_words(role, push):
        def call(capture):
            outputs = timed(role, push)(capture)
            for word in outputs:
                if not isinstance(word, Burst):
                    timed("source", mail.decode)(role, *timed(role, mail.encode)(word))
            return outputs

        return call

    link.source.catch_up = timed("source", link.source.catch_up)
    link.source.next_frame = timed("source", link.source.next_frame)
    link.relay.push = with_words("relay", link.relay.push)
    link.destination.push = with_words("destination", link.destination.push)
    link.run(WARM_UP_FRAMES)
    seconds.clear()
    link.run(frames)
    score = link.source.score
    if score.frames_lost or not score.symbols:
        raise SystemExit("the link was not carrying payload, so the rates would mean nothing")
    return {role: frames * FRAME_SAMPLES / spent / 1e6 for role, spent in sorted(seconds.items())}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1500)
    parser.add_argument("--law", default="two-point")
    arguments = parser.parse_args()
    scenario = Scenario(hw="virtual-free-running", law=arguments.law, symbols="inf", seed=1)
    rates = measure(scenario, arguments.frames)
    for role, rate in rates.items():
        print(f"{role:12} {rate:6.1f} MS/s")
    if min(rates.values()) < TARGET_MS_PER_S:
        raise SystemExit(f"a node is under {TARGET_MS_PER_S} MS/s")


if __name__ == "__main__":
    main()
