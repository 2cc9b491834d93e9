"""The benchmark link in careful float32 NumPy: frames that stay in cache, and reused buffers.

Takes the job as JSON (see side_by_side.py) and prints counts and seconds as JSON.
"""

import json
import sys
import time

import numpy as np

FRAME_SYMBOLS = 16384

job = json.loads(sys.argv[1])
points = np.array([complex(*pair) for pair in job["points"]], np.complex64)
an_points = np.array([complex(*pair) for pair in job["an_points"]], np.complex64)
beta, half_spacing = np.float32(job["beta"]), job["half_spacing"]
sigma = np.float32(np.sqrt(0.5))
rng = np.random.Generator(np.random.SFC64(1))  # NumPy's fastest generator
noise, axes = np.empty((2, 2 * FRAME_SYMBOLS), np.float32)


def add_noise(samples):
    rng.standard_normal(dtype=np.float32, out=noise)
    samples += np.multiply(noise, sigma, out=noise).view(np.complex64)


def decide(samples, gain):
    """The column and row of the nearest point, as the two bytes of one integer."""
    np.multiply(samples.view(np.float32), np.float32(0.5 / (gain * half_spacing)), out=axes)
    np.add(axes, np.float32(2), out=axes)
    return np.clip(axes, 0, 3, out=axes).astype(np.uint8).view(np.uint16)


cells = decide(np.resize(points, FRAME_SYMBOLS), 1)[:16]
an_table = np.concatenate([np.zeros(4, np.complex64), an_points])
burst_threshold = np.uint32(job["burst_probability"] * 2**30) << 2
frames = job["symbols"] // FRAME_SYMBOLS
relay_errors = destination_errors = 0
started_s = time.perf_counter()
for _ in range(frames):
    labels = rng.bit_generator.random_raw(FRAME_SYMBOLS // 8).view(np.uint8) & 15
    words = rng.bit_generator.random_raw(FRAME_SYMBOLS // 2).view(np.uint32)
    an = an_table.take((words.astype(np.uint8) & 3) + 4 * (words < burst_threshold).view(np.uint8))
    sent, signal = cells.take(labels), points.take(labels)
    signal += an
    add_noise(signal)
    relay_errors += np.count_nonzero(decide(signal, 1) != sent)
    signal *= beta
    add_noise(signal)
    an *= beta
    signal -= an
    destination_errors += np.count_nonzero(decide(signal, beta) != sent)
seconds = time.perf_counter() - started_s
counts = {"relay": int(relay_errors), "destination": int(destination_errors)}
print(json.dumps({"symbols": frames * FRAME_SYMBOLS, "seconds": seconds, "errors": counts}))
