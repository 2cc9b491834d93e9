"""GNU Radio's channel model between the three nodes.

Run it with the Python that has GNU Radio, then run the link in another terminal:

    /usr/bin/python3 examples/gnuradio_channel.py
    relayveil run --hw gnuradio

Time is the sample count, so start it afresh for each run.
"""

import argparse
import re
import signal
import tomllib
from pathlib import Path

from gnuradio import blocks, channels, gr, zeromq

SHIPPED_PROFILE = Path(__file__).parents[1] / "hw_configs" / "gnuradio.toml"
CARRIER_OVER_RATE = 915e6 / 1e6
TIMEOUT_MS = 100
QUEUED_MESSAGES = 2  # a longer queue would let the source run far ahead of the others


def build(profile: dict, noise_rms: float, offset_ppm: float) -> gr.top_block:
    graph, pass_tags = gr.top_block("Relayveil channel"), profile.get("pass_tags", False)

    def port(block, role, key):
        address = profile[role][key]
        if not re.fullmatch(r"ipc://.+|tcp://127\.0\.0\.1:\d+", address):
            raise SystemExit(f"{role}.{key} must be ipc://PATH or tcp://127.0.0.1:PORT")
        return block(gr.sizeof_gr_complex, 1, address, TIMEOUT_MS, pass_tags, QUEUED_MESSAGES)

    def path(sender, gain, delay_samples, ppm, noise_rms, seed):
        # A sender's fast oscillator raises both its carrier and its sample rate.
        cycles_per_sample, rate = CARRIER_OVER_RATE * ppm * 1e-6, 1 + ppm * 1e-6
        model = channels.channel_model(noise_rms, cycles_per_sample, rate, [gain], seed)
        delay = blocks.delay(gr.sizeof_gr_complex, delay_samples)
        graph.connect(port(zeromq.pull_source, sender, "tx_address"), delay, model)
        return model

    at_relay = blocks.add_cc()
    graph.connect(path("source", 0.048 - 0.064j, 9, offset_ppm, noise_rms, 1), (at_relay, 0))
    # An oscillator that is low on the way up makes the way down seem high.
    graph.connect(path("destination", 0.8j, 14, -offset_ppm, 0, 2), (at_relay, 1))
    graph.connect(at_relay, port(zeromq.push_sink, "relay", "rx_address"))
    at_destination = path("relay", 0.8j, 14, offset_ppm, noise_rms, 3)
    graph.connect(at_destination, port(zeromq.push_sink, "destination", "rx_address"))
    return graph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("profile", nargs="?", type=Path, default=SHIPPED_PROFILE)
    parser.add_argument("--noise-rms", type=float, default=0.005, help="at each receiver")
    parser.add_argument("--offset-ppm", type=float, default=2, help="of each end from the relay")
    options = parser.parse_args()
    profile = tomllib.loads(options.profile.read_text("utf-8-sig"))

    stop_signals = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals)
    graph = build(profile, options.noise_rms, options.offset_ppm)
    graph.start()
    print("The channel is ready. Ctrl-C stops it.", flush=True)
    signal.sigwait(stop_signals)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main()
