"""What sender and receiver say on the control link. None of it holds payload."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, Floats
from ...core.coding.frame_code import FrameCode
from ...core.errors import LinkError
from ...core.privacy.bound import EXPONENTS
from ...core.qam import Qam
from ...core.random.keystream import KeyStream

DIGEST_BYTES = 32  # the file's SHA-256 follows it, as part of the payload
FILLER = -1  # in place of a chunk's number: the codeword holds random bytes


@dataclass(frozen=True)
class Terms:
    """What holds for a whole delivery. The file and its digest go in chunks, one a codeword."""

    order: int
    frame_symbols: int
    code_rate: str
    size_bytes: int
    is_secret: bool

    @cached_property
    def code(self) -> FrameCode:
        return FrameCode(Qam(self.order), self.frame_symbols, self.code_rate)

    @property
    def chunks(self) -> int:
        return -(-(self.size_bytes + DIGEST_BYTES) // self.code.payload_bytes)


class KeyBlock(NamedTuple):
    """Says to hash those codewords from number `first` on that are `used`."""

    first: int
    used: Array
    key_bytes: int
    seed: Array


class Manifest(NamedTuple):
    """What a frame's codewords are, and any key that is made before it."""

    terms: Terms
    frame: int
    chunks: Array  # the number of each codeword's chunk, or FILLER
    settled_chunks: int  # none before this will be sent again
    fresh_dither: Array  # empty unless the delivery is secret
    key_blocks: tuple[KeyBlock, ...] = ()

    @property
    def dither(self) -> Array:
        """Without secrecy it is a fixed scrambler, which need not be sent."""
        if self.terms.is_secret:
            return self.fresh_dither
        size = self.terms.code.dither_bytes
        return KeyStream("scrambler", seed=0).read(self.frame * size, size, np.uint8)

    def pack(self) -> bytes:
        blocks = [(b.first, b.used.size, b.key_bytes) for b in self.key_blocks]
        arrays = [array for block in self.key_blocks for array in (block.used, block.seed)]
        fields = [asdict(self.terms), self.frame, self.settled_chunks, blocks]
        return _pack(fields, self.chunks.astype("<i8"), self.fresh_dither, *arrays)

    @classmethod
    def parse(cls, data: bytes, known: Terms | None = None) -> "Manifest":
        """`known` saves working out the code again, if the terms are those."""
        with _parsing("manifest", data) as reader:
            table, frame, settled_chunks, sizes = reader.fields
            terms = known if known and asdict(known) == table else Terms(**table)
            code, blocks = terms.code, []
            chunks = reader.take("<i8", code.codewords)
            dither = reader.take("u1", code.dither_bytes * terms.is_secret)
            for first, span, key_bytes in sizes:
                used = reader.take("?", span)
                seed = reader.take("u1", int(used.sum()) * code.payload_bytes)
                blocks.append(KeyBlock(int(first), used, int(key_bytes), seed))
            return cls(terms, int(frame), chunks, int(settled_chunks), dither, tuple(blocks))


class Report(NamedTuple):
    """The receiver's answer to a frame."""

    frame: int
    decoded: Array  # for each codeword
    costs: Floats | None  # each one's ΣIα at the relay, or None unless the AN was confirmed
    is_intact: bool  # the whole file has arrived, and matches its digest

    def pack(self) -> bytes:
        costs = [] if self.costs is None else [self.costs.astype("<f8")]
        fields = [self.frame, self.decoded.size, bool(costs), self.is_intact]
        return _pack(fields, self.decoded, *costs)

    @classmethod
    def parse(cls, data: bytes) -> "Report":
        with _parsing("report", data) as reader:
            frame, codewords, has_costs, is_intact = reader.fields
            decoded, costs = reader.take("?", codewords), None
            if has_costs:
                costs = reader.take("<f8", codewords * EXPONENTS.size).reshape(codewords, -1)
                if not (costs >= 0).all():
                    raise ValueError
            return cls(int(frame), decoded, costs, is_intact is True)


def _pack(fields: list[Any], *arrays: Array) -> bytes:
    text = json.dumps(fields).encode()
    return b"".join([len(text).to_bytes(4, "little"), text, *(a.tobytes() for a in arrays)])


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self.offset = data, 4 + int.from_bytes(data[:4], "little")
        self.fields = json.loads(data[4 : self.offset])

    def take(self, dtype: str, count: int) -> Array:
        array = np.frombuffer(self._data, dtype, max(count, 0), self.offset).copy()
        self.offset += array.nbytes
        return array


@contextmanager
def _parsing(kind: str, data: bytes) -> Iterator[_Reader]:
    try:
        yield (reader := _Reader(data))
        if reader.offset != len(data):
            raise ValueError
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
        raise LinkError(f"a delivery's {kind} could not be read") from None
