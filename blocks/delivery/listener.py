"""What the destination and the relay both do with a delivery: order frames, hash, decrypt."""

import hashlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import LinkError
from .key_source import KeyPool
from .messages import DIGEST_BYTES, KeyBlock, Manifest, Terms

Heard = TypeVar("Heard")
Answer = TypeVar("Answer")


class Listener(ABC, Generic[Heard, Answer]):
    """Pairs frames with their manifests, whichever comes first, and writes the file in order.

    Each method returns the answers to the frames that it let through. `write` gets the file's
    bytes before they can be checked against its digest.
    """

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self.terms: Terms | None = None
        self._write = write
        self._manifests: deque[Manifest] = deque()
        self._heard: dict[int, Heard] = {}
        self._next_frame, self._newest_frame = 0, -1
        self._pool = KeyPool()
        self._unhashed: dict[int, Array] = {}  # each frame's payloads, until a block has passed it
        self._chunks: dict[int, Array] = {}
        self._next_chunk = 0
        self._digest, self._sent_digest = hashlib.sha256(), b""

    def parse_manifest(self, packed: Array) -> Manifest:
        return Manifest.parse(packed.tobytes(), self.terms)

    def on_manifest(self, manifest: Manifest) -> list[Answer]:
        self.terms = self.terms or manifest.terms
        is_next = manifest.frame == self._next_frame + len(self._manifests)
        if not is_next or manifest.terms != self.terms:
            raise LinkError(f"the manifest of frame {manifest.frame} does not follow the last one")
        self._manifests.append(manifest)
        return self._advance()

    def on_frame(self, frame: int, heard: Heard) -> list[Answer]:
        """Earlier frames that have not come count as lost. One that comes after that is ignored."""
        if frame >= self._next_frame:
            self._heard[frame] = heard
        return self.on_lost(frame)

    def on_lost(self, frame: int) -> list[Answer]:
        """Stop waiting for the frames up to this one."""
        self._newest_frame = max(self._newest_frame, frame)
        return self._advance()

    @abstractmethod
    def _take(self, manifest: Manifest, heard: Heard | None) -> Answer:
        """Decode a frame, which is None if it was lost."""

    def _advance(self) -> list[Answer]:
        answers = []
        while self._manifests and self._next_frame <= self._newest_frame:
            manifest = self._manifests.popleft()
            self._next_frame += 1
            for block in manifest.key_blocks:
                self._distil(block, manifest.terms)
            answers.append(self._take(manifest, self._heard.pop(manifest.frame, None)))
        return answers

    def _keep_for_key(self, manifest: Manifest, payloads: Array) -> None:
        if manifest.terms.is_secret:
            self._unhashed[manifest.frame] = payloads

    def _distil(self, block: KeyBlock, terms: Terms) -> None:
        code = terms.code
        unheard = np.zeros((code.codewords, code.payload_bytes), np.uint8)
        frames = enumerate(block.used.reshape(-1, code.codewords), block.first // code.codewords)
        self._pool.add(block, [self._unhashed.pop(frame, unheard)[used] for frame, used in frames])

    def _write_chunks(self, terms: Terms, end: int) -> None:
        """Those before `end`. One that was never heard is taken as zeros."""
        if end <= self._next_chunk:
            return
        size = terms.code.payload_bytes
        unheard = np.zeros(size, np.uint8)
        data = np.concatenate([self._chunks.pop(n, unheard) for n in range(self._next_chunk, end)])
        plain = (self._pool.pad(data) if terms.is_secret else data).tobytes()
        left = max(terms.size_bytes - self._next_chunk * size, 0)
        self._next_chunk = end
        self._digest.update(plain[:left])
        self._sent_digest = (self._sent_digest + plain[left:])[:DIGEST_BYTES]
        self._write(plain[:left])
