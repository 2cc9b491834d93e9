"""IEEE 802.11n's quasi-cyclic LDPC codes: their systematic encoder, and decoding by `min_sum`.

Arrays have a row for each bit and a column for each codeword. A block of the parity-check matrix
then turns one contiguous stretch of memory, however few codewords there are.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..numerics.jit import kernel
from .matrices import BASE_MATRICES, BLOCK_COLUMNS
from .min_sum import make_layout, min_sum, xor_into

LENGTHS = (1944, 1296, 648)


class LdpcCode:
    """One of the twelve codes.

    Args:
        length: Bits in a codeword: 648, 1296 or 1944.
        rate: "1/2", "2/3", "3/4" or "5/6".

    >>> code = LdpcCode(648, "1/2")
    >>> llrs = 4.0 - 8.0 * code.encode(np.ones((code.message_bits, 1), np.uint8))
    >>> llrs[:20] *= -1
    >>> bits, is_codeword = code.decode(llrs)
    >>> int(bits[: code.message_bits].sum()), is_codeword.tolist()
    (324, [True])
    """

    def __init__(self, length: int, rate: str) -> None:
        entries = BASE_MATRICES[length, rate].replace("-", "-1").split()
        self.base = np.array(entries, np.int64).reshape(-1, BLOCK_COLUMNS)
        self.length, self.lifting = length, length // BLOCK_COLUMNS
        self.message_bits = length - len(self.base) * self.lifting
        rows, self._columns = map(np.ascontiguousarray, np.nonzero(self.base >= 0))
        self._shifts = self.base[rows, self._columns]
        self._starts = rows.searchsorted(np.arange(len(self.base) + 1))
        self._layout = make_layout(self._starts, self._columns, self._shifts, self.lifting)

    def encode(self, messages: Array) -> Array:
        """Codewords, each its message's bits and then parity."""
        layers, first = len(self.base), BLOCK_COLUMNS - len(self.base)
        blocks = np.zeros((BLOCK_COLUMNS, self.lifting, messages.shape[1]), np.uint8)
        blocks[:first] = messages.reshape(blocks[:first].shape)
        sums = np.zeros_like(blocks[first:])
        edges = self._starts, self._columns, self._shifts * messages.shape[1]
        _add_checks(blocks.reshape(BLOCK_COLUMNS, -1), *edges, sums.reshape(layers, -1))
        # In the sum of all layers, every parity block cancels but the first, unshifted.
        blocks[first] = np.bitwise_xor.reduce(sums)
        for layer in np.flatnonzero(self.base[:, first] >= 0).tolist():
            sums[layer] ^= np.roll(blocks[first], -self.base[layer, first], axis=0)
        for layer in range(layers - 1):  # the rest is a staircase
            blocks[first + layer + 1] = sums[layer]
            sums[layer + 1] ^= sums[layer]
        return blocks.reshape(self.length, -1)

    def decode(
        self, llrs: Array, iterations: int = 20, sixteenths: int = 13
    ) -> tuple[Array, Array]:
        """Every bit's decision, and for each codeword whether they meet all its checks.

        Args:
            llrs: ln P(0)/P(1) for each bit.
            iterations: The most passes over the layers.
            sixteenths: Scales the checks' messages, which min-sum overstates. 16 is plain min-sum.
        """
        if llrs.ndim != 2 or len(llrs) != self.length:
            raise ValueError(f"a codeword has {self.length} bits, not shape {llrs.shape}")
        bits, is_codeword = np.empty(llrs.shape, np.uint8), np.empty(llrs.shape[1], bool)
        llrs = np.ascontiguousarray(llrs, np.float32)
        min_sum(llrs, self._layout, iterations, sixteenths, bits, is_codeword)
        return bits, is_codeword


ldpc_code = cache(LdpcCode)


@kernel
def _add_checks(blocks: Array, starts: Array, columns: Array, turns: Array, sums: Array) -> None:
    """XOR into each layer's row of `sums` the blocks that it checks."""
    for layer in range(starts.size - 1):
        for edge in range(starts[layer], starts[layer + 1]):
            block, turn = blocks[columns[edge]], turns[edge]
            xor_into(sums[layer, : block.size - turn], block[turn:])
            xor_into(sums[layer, block.size - turn :], block[:turn])
