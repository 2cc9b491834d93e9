"""Keyed random streams that can be read from any position."""

import hashlib
import hmac
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import NoReturn
from weakref import WeakSet

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

from ..arrays import Array

_AES_BLOCK_BYTES = 16
_CACHE_LINE_BYTES = 64
# Never written, so the system backs it all with one page, which stays in the first-level cache.
_ZEROS = memoryview(bytes(1 << 22))

# GCM enciphers with counter mode, and on some processors OpenSSL runs it twice as fast. With a
# nonce of zero its counter is ours, from block 2 until 32 bits run out. It cannot seek.
_GCM_FIRST_BYTE, _GCM_END_BYTE = 2 * _AES_BLOCK_BYTES, _AES_BLOCK_BYTES << 32
_GCM_LEAST_BYTES = 1 << 14

_occasion: ContextVar[object | None] = ContextVar("occasion", default=None)
_with_system_keys: "WeakSet[KeyStream]" = WeakSet()


@contextmanager
def fresh_keys() -> Iterator[None]:
    """Inside this, an unseeded stream that was read before uses a new key, for this once.

    >>> stream = KeyStream("demo")
    >>> first = stream.read(0, 4, np.uint64)
    >>> with fresh_keys():
    ...     bool(np.any(stream.read(0, 4, np.uint64) == first))
    False
    """
    token = _occasion.set(object())
    try:
        yield
    finally:
        _occasion.reset(token)


class KeyStream:
    """AES-128 in counter mode. Item i is the same however the reads are cut.

    With a seed, the key is a hash of it and of `purpose`, so anyone who knows the seed can
    rebuild the stream. Without one, the system supplies a key at the first read: only the
    process that reads the stream ever uses it, and a forked process gets a key of its own.

    >>> whole = KeyStream("demo", seed=1).read(0, 8, np.uint32)
    >>> bool(np.all(KeyStream("demo", seed=1).read(5, 3, np.uint32) == whole[5:]))
    True
    """

    def __init__(self, purpose: str, seed: int | None = None) -> None:
        self.purpose = purpose
        self._is_seeded = seed is not None
        self._key: bytes | None
        self._forget_key()
        if seed is not None:
            digest = hmac.digest(str(seed).encode(), purpose.encode(), hashlib.sha256)
            self._key = digest[:_AES_BLOCK_BYTES]

    def _forget_key(self) -> None:
        self._key = None
        self._cipher: CipherContext | None = None
        self._next_byte = 0
        self._occasion: object | None = None
        self._stand_in: KeyStream | None = None

    def read(self, start: int, count: int, dtype: type[np.unsignedinteger]) -> Array:
        """Return items `start` to `start + count` of the stream seen as uniform integers."""
        if self._is_seeded or (occasion := _occasion.get()) is None:
            return self._read(start, count, dtype)
        if occasion is not self._occasion:
            self._occasion = occasion
            self._stand_in = KeyStream(self.purpose) if self._key else None
        return (self._stand_in or self)._read(start, count, dtype)

    def _read(self, start: int, count: int, dtype: type[np.unsignedinteger]) -> Array:
        item_bytes = np.dtype(dtype).itemsize
        first_byte, size = start * item_bytes, count * item_bytes
        buffer = _new_buffer(size + _AES_BLOCK_BYTES)  # OpenSSL asks for a spare block
        view, done = buffer.data, 0
        passes_gcm_end = first_byte <= _GCM_END_BYTE < first_byte + size
        if self._cipher is None or first_byte != self._next_byte or passes_gcm_end:
            self._cipher = self._seek(first_byte)
            if first_byte == 0 and _GCM_LEAST_BYTES <= size <= _GCM_END_BYTE and _is_gcm_faster():
                done = self._cipher.update_into(_ZEROS[:_GCM_FIRST_BYTE], view)
                self._cipher = _encryptor(self._key, modes.GCM(bytes(12)))
        for offset in range(done, size, len(_ZEROS)):
            self._cipher.update_into(_ZEROS[: size - offset], view[offset:])
        self._next_byte = first_byte + size
        return buffer[:size].view(dtype)

    def _seek(self, byte: int) -> CipherContext:
        if self._key is None:
            self._key = secrets.token_bytes(_AES_BLOCK_BYTES)
            _with_system_keys.add(self)
        block, skipped = divmod(int(byte), _AES_BLOCK_BYTES)
        counter = modes.CTR(block.to_bytes(_AES_BLOCK_BYTES, "big"))
        cipher = _encryptor(self._key, counter)
        cipher.update(_ZEROS[:skipped])
        return cipher

    def __repr__(self) -> str:
        return f"KeyStream({self.purpose!r})"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a key stream cannot be pickled or copied: its key stays in one process")


def _new_buffer(size_bytes: int) -> Array:
    """A large one begins on a cache line, which wide vector stores then never straddle."""
    buffer = np.empty(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE_BYTES :] if size_bytes > 1 << 16 else buffer


def _encryptor(key: bytes | None, mode: modes.CTR | modes.GCM) -> CipherContext:
    assert key is not None
    return Cipher(algorithms.AES(key), mode).encryptor()


@cache
def _is_gcm_faster() -> bool:
    """Both give the same bytes, so a wrong answer costs only time."""
    zeros, buffer = _ZEROS[: 1 << 16], bytearray((1 << 16) + _AES_BLOCK_BYTES)

    def seconds(cipher: CipherContext) -> float:
        started_s = time.perf_counter()
        cipher.update_into(zeros, buffer)
        return time.perf_counter() - started_s

    key = bytes(_AES_BLOCK_BYTES)
    ciphers = _encryptor(key, modes.GCM(bytes(12))), _encryptor(key, modes.CTR(key))
    gcm_s, counter_s = np.min([list(map(seconds, ciphers)) for _ in range(8)], axis=0)
    return bool(gcm_s < counter_s)


def _forget_system_keys() -> None:
    while _with_system_keys:
        _with_system_keys.pop()._forget_key()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_system_keys)
