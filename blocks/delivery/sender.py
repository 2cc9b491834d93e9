"""The source's end of a protected delivery: selective-repeat ARQ, under a one-time pad or none."""

import hashlib
import heapq
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Floats, Labels
from ...core.errors import LinkError
from ...core.stats.progress import DeliveryProgress
from .key_source import MOST_SPAN, KeySource, RandomBytes
from .messages import DIGEST_BYTES, FILLER, Manifest, Report, Terms

PATIENCE_CODEWORDS = 2 * MOST_SPAN  # a block of key may take half of these to close
_WINDOW_CHUNKS = 1 << 13  # past the oldest that has not arrived: it bounds every end's memory


class _Sent(NamedTuple):
    payloads: Array
    chunks: Array
    is_first: Array  # the codeword's bytes have not been on the air before


class FileSender:
    """Makes frames until the receiver reports that the whole file has arrived.

    A chunk is encrypted once, with key that exists already, and only its ciphertext is ever sent
    again. So whatever happens to a frame, it can cost key but cannot show the file.

    Args:
        terms: Those of the delivery.
        read: Gives exactly this many bytes of the file, from this position.
        random_bytes: The source of all randomness. A repeatable one leaves no secret.
        patience_codewords: After this many with no chunk delivered and no key made, it gives up.
        may_hash_all: As for `KeySource`.
    """

    def __init__(
        self,
        terms: Terms,
        read: Callable[[int, int], bytes],
        random_bytes: RandomBytes = os.urandom,
        patience_codewords: int = PATIENCE_CODEWORDS,
        may_hash_all: bool = False,
    ) -> None:
        self.terms, self.progress = terms, DeliveryProgress(terms.size_bytes, terms.code_rate)
        self.frames = 0
        self._read, self._random_bytes, self._patience = read, random_bytes, patience_codewords
        self._keys = KeySource(terms, random_bytes, may_hash_all) if terms.is_secret else None
        self._digest, self._position = hashlib.sha256(), 0
        self._next_chunk = self._fruitless = 0
        self._undelivered: dict[int, Array] = {}  # oldest first
        self._to_repeat: list[int] = []
        self._in_flight: dict[int, _Sent] = {}

    @property
    def frames_in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def has_frame(self) -> bool:
        """Whether there is anything to send before the next report."""
        if self._to_repeat or self._new_chunks():
            return True
        return self._keys is not None and self._keys.wants_filler(self.frames_in_flight)

    @property
    def is_finished(self) -> bool:
        return self.progress.is_intact and not self._in_flight

    def next_frame(self) -> tuple[Manifest, Labels]:
        """The labels for the air, and the manifest for the receiver and any eavesdropper."""
        code = self.terms.code
        repeats = min(len(self._to_repeat), code.codewords)
        numbers = [heapq.heappop(self._to_repeat) for _ in range(repeats)]
        numbers += self._cut(min(self._new_chunks(), code.codewords - repeats))
        spare = code.codewords - len(numbers)
        rows = [self._undelivered[number] for number in numbers]
        rows.append(self._random(spare * code.payload_bytes))
        payloads = np.concatenate(rows).reshape(code.codewords, -1)
        manifest = Manifest(
            self.terms,
            self.frames,
            np.array(numbers + [FILLER] * spare, np.int64),
            self._settled_chunks,
            self._random(code.dither_bytes * self.terms.is_secret),
            self._keys.announce() if self._keys else (),
        )
        is_first = np.arange(code.codewords) >= repeats
        self._in_flight[self.frames] = _Sent(payloads, manifest.chunks, is_first)
        self.frames += 1
        self.progress.symbols += code.frame_symbols
        self.progress.codewords += code.codewords
        return manifest, code.encode(payloads, manifest.dither)

    def on_report(self, report: Report) -> None:
        """Earlier frames that have had no report count as lost. A report after that is ignored."""
        if report.frame >= self.frames or report.decoded.size != self.terms.code.codewords:
            raise LinkError("the destination reported on a frame that was not sent")
        self.on_lost(report.frame - 1)
        self.progress.is_intact |= report.is_intact
        if report.frame in self._in_flight:
            self._settle(self._in_flight.pop(report.frame), report.decoded, report.costs)

    def on_lost(self, frame: int) -> None:
        """Stop waiting for reports on the frames up to this one."""
        for number in [number for number in self._in_flight if number <= frame]:
            sent = self._in_flight.pop(number)
            self._settle(sent, np.zeros_like(sent.is_first), None)

    @property
    def _settled_chunks(self) -> int:
        return next(iter(self._undelivered), self._next_chunk)

    def _new_chunks(self) -> int:
        count = min(self.terms.chunks, self._settled_chunks + _WINDOW_CHUNKS) - self._next_chunk
        if self._keys:
            count = min(count, len(self._keys.pool) // self.terms.code.payload_bytes)
        return count

    def _cut(self, count: int) -> range:
        """Take the next chunks of the file, its digest and zeros, and encrypt them."""
        size, start = self.terms.code.payload_bytes, self._position
        self._position += count * size
        left = self.terms.size_bytes - start
        data = self._read(start, min(count * size, left)) if count and left > 0 else b""
        self._digest.update(data)
        if len(data) < count * size:
            data += self._digest.digest()[max(-left, 0) : DIGEST_BYTES]
        rows = np.frombuffer(data[: count * size].ljust(count * size, b"\0"), np.uint8)
        rows = (self._keys.pool.pad(rows) if self._keys else rows).reshape(count, size)
        numbers = range(self._next_chunk, self._next_chunk + count)
        self._undelivered.update(zip(numbers, rows, strict=True))
        self._next_chunk += count
        return numbers

    def _random(self, count: int) -> Array:
        return np.frombuffer(self._random_bytes(count), np.uint8)

    def _settle(self, sent: _Sent, decoded: Array, costs: Floats | None) -> None:
        before = len(self._undelivered), self._keys and self._keys.made_bytes
        for chunk, has_arrived in zip(sent.chunks.tolist(), decoded.tolist(), strict=True):
            if chunk != FILLER and has_arrived:
                del self._undelivered[chunk]
            elif chunk != FILLER:
                heapq.heappush(self._to_repeat, chunk)
        if self._keys:
            self._keys.take(sent.payloads, sent.is_first & decoded, costs)
        progress, size = self.progress, self.terms.code.payload_bytes
        progress.codewords_lost += int(np.count_nonzero(~decoded))
        progress.delivered_bytes = min(self._settled_chunks * size, progress.size_bytes)
        has_moved = before != (len(self._undelivered), self._keys and self._keys.made_bytes)
        self._fruitless = 0 if has_moved else self._fruitless + decoded.size
        if self._fruitless >= self._patience:
            raise LinkError(self._why_stuck())

    def _why_stuck(self) -> str:
        cause = f"none decoded at rate {self.terms.code_rate}; raise the SNR or lower code_rate"
        if self._keys and not self._undelivered:
            cause = "too few decoded under enough AN to give key; raise the ANR or the SNR"
        return f"the file was not delivered: of the last {self._fruitless:,} codewords, {cause}"
