"""The sender's key: which codewords it is distilled from, how much of it, and its single use."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, Floats
from ...core.errors import LinkError
from ...core.privacy.bound import EXPONENTS, block_security_bits, dropped_bits, selection_bits
from ...core.privacy.hashing import toeplitz_hash
from .messages import KeyBlock, Terms

RandomBytes = Callable[[int], bytes]

BLOCK_BYTES = 1 << 18  # hashed at once. The bound's margin costs 1/√ of this, and memory grows.
MOST_SPAN = 1 << 14  # codewords that one block may range over
_MOST_STORED_BYTES = 1 << 23
_LEAST_HALVED_BYTES = 1 << 16
_USUAL_EXPONENT = int(EXPONENTS.searchsorted(0.02))


def is_worth_hashing(payload_bytes: int, costs: Floats) -> Array:
    """Whether each codeword holds more than the relay may have learnt of it."""
    return np.asarray(costs[:, _USUAL_EXPONENT] < 8 * payload_bytes)


def key_bytes_of(terms: Terms, block: int, first: int, span: int, used: int, cost: Floats) -> int:
    """What a file's block can give, from `used` of the `span` codewords from `first`."""
    security_bits = block_security_bits(terms.size_bytes, block) + selection_bits(first, span, used)
    kept_bits = 8 * used * terms.code.payload_bytes - dropped_bits(cost, security_bits)
    return int(max(kept_bits, 0) // 8)


class KeyPool:
    """Key that has been made and not used. Each byte leaves it once."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def __len__(self) -> int:
        return len(self._bytes)

    def add(self, block: KeyBlock, payloads: list[Array]) -> None:
        if block.key_bytes:
            key = toeplitz_hash(np.concatenate(payloads, axis=None), block.key_bytes, block.seed)
            self._bytes += key.tobytes()

    def pad(self, data: Array) -> Array:
        """Encrypt or decrypt with the oldest key, and forget that key."""
        if data.size > len(self._bytes):
            raise LinkError("a part of the file came with no key for it")
        key = np.frombuffer(self._bytes[: data.size], np.uint8)
        del self._bytes[: data.size]
        return np.asarray(data ^ key.reshape(data.shape))


class _Selection:
    """One choice among a block's codewords, and the ΣIα of those."""

    def __init__(self) -> None:
        self.marks: list[Array] = []
        self.count, self.cost = 0, np.zeros(EXPONENTS.size)

    def add(self, is_used: Array, costs: Floats) -> None:
        self.marks.append(is_used)
        self.count += int(is_used.sum())
        self.cost += costs[is_used].sum(axis=0)


class KeySource:
    """Is shown every frame's fate in order, and closes a block when it is large enough.

    It leaves out codewords that cost more than they hold. Naming those has a price too, which is
    the greater where they are few. With `may_hash_all` a block keeps them if that gives more key.
    """

    def __init__(self, terms: Terms, random_bytes: RandomBytes, may_hash_all: bool = False) -> None:
        self._may_hash_all = may_hash_all
        self.pool = KeyPool()
        self.made_bytes = 0
        self._terms, self._random_bytes = terms, random_bytes
        self._needed_bytes = terms.chunks * terms.code.payload_bytes
        self._unannounced: list[KeyBlock] = []
        self._blocks = self._first = 0
        self._frame_bytes = terms.code.codewords * terms.code.payload_bytes / 2  # a first guess
        self._open_block()

    def _open_block(self) -> None:
        self._selections = [_Selection() for _ in range(1 + self._may_hash_all)]  # widest last
        self._payloads: list[Array] = []  # of the widest
        self._span = self._key_bytes = 0

    def wants_filler(self, frames_in_flight: int) -> bool:
        """Whether key is still lacking once these frames have given what the last one did."""
        coming = self._key_bytes + frames_in_flight * self._frame_bytes
        return self.made_bytes + coming < self._needed_bytes

    def take(self, payloads: Array, is_eligible: Array, costs: Floats | None) -> None:
        """`is_eligible` marks the codewords that were sent this once only, and decoded."""
        size, lacking = self._terms.code.payload_bytes, self._needed_bytes - self.made_bytes
        if costs is None or not lacking or len(self.pool) >= _MOST_STORED_BYTES:
            is_eligible = np.zeros_like(is_eligible)
            costs = np.zeros((len(payloads), EXPONENTS.size))
        choices = is_eligible & is_worth_hashing(size, costs), is_eligible
        for selection, is_used in zip(self._selections, choices, strict=False):
            selection.add(is_used, costs)
        widest = self._selections[-1]
        self._payloads.append(payloads[widest.marks[-1]])
        self._span += len(payloads)
        place = self._blocks, self._first, self._span
        offers = [key_bytes_of(self._terms, *place, s.count, s.cost) for s in self._selections]
        key_bytes, held_bytes = min(max(offers), lacking), widest.count * size
        self._frame_bytes, self._key_bytes = max(key_bytes - self._key_bytes, 0), key_bytes
        is_full = held_bytes >= BLOCK_BYTES or self._span >= MOST_SPAN
        # Frames that spend the last block's key make none that is needed, so blocks shrink.
        is_half = 2 * key_bytes >= max(lacking, _LEAST_HALVED_BYTES, held_bytes)
        if is_full or is_half or 0 < key_bytes == lacking:
            self._close_block(self._selections[offers.index(max(offers))])

    def _close_block(self, chosen: _Selection) -> None:
        seed = self._random_bytes(chosen.count * self._terms.code.payload_bytes)
        used, is_held = (np.concatenate(each.marks) for each in (chosen, self._selections[-1]))
        block = KeyBlock(self._first, used, self._key_bytes, np.frombuffer(seed, np.uint8))
        self.pool.add(block, [np.concatenate(self._payloads)[used[is_held]]])
        self._unannounced.append(block)
        self.made_bytes += block.key_bytes
        self._blocks, self._first = self._blocks + 1, self._first + self._span
        self._open_block()

    def announce(self) -> tuple[KeyBlock, ...]:
        """The blocks that have closed since the last call."""
        blocks, self._unannounced = tuple(self._unannounced), []
        return blocks
