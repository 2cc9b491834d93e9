"""The destination's end of a protected delivery."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array, Samples
from ...core.coding.soft import gaussian_llrs
from ...core.errors import LinkError
from ...core.privacy.bound import RelayBound, bound_costs
from ...core.privacy.gaps import bare_symbols
from ...core.qam import Qam
from ...core.stats.progress import DeliveryProgress
from .listener import Listener
from .messages import Manifest, Report


class SoftFrame(NamedTuple):
    """A frame after the canceller: gain·m + noise. Each of those is one number, or one a symbol."""

    samples: Samples
    gain: ArrayLike
    noise_power: ArrayLike
    # Only if Gaussian AN covered every symbol. Without it, a frame carries chunks but gives no key.
    relay: RelayBound | None = None
    may_have_gaps: bool = False  # in its AN, too short to have been noticed


class FileReceiver(Listener[SoftFrame, Report]):
    """Decodes frames, and answers each with a report for the sender.

    What it writes is the file only once `progress.is_intact`. It raises `LinkError` if the whole
    does not match the sender's digest.

    Args:
        qam: The constellation, at the energy that the frames' gains refer to.
        write: Takes the file's bytes, in order.
    """

    def __init__(self, qam: Qam, write: Callable[[bytes], object]) -> None:
        super().__init__(write)
        self.progress: DeliveryProgress | None = None  # until the first frame
        self._qam = qam

    def _take(self, manifest: Manifest, heard: SoftFrame | None) -> Report:
        terms, code = manifest.terms, manifest.terms.code
        progress = self.progress = self.progress or DeliveryProgress(
            terms.size_bytes, terms.code_rate
        )
        decoded, costs = np.zeros(code.codewords, bool), None
        if heard is not None:
            llrs = gaussian_llrs(self._qam, heard.samples, heard.gain, heard.noise_power)
            payloads, decoded = code.decode(code.codeword_llrs(llrs, manifest.dither))
            self._keep_for_key(manifest, payloads)
            is_new = decoded & (manifest.chunks >= self._next_chunk)
            self._chunks.update(
                zip(manifest.chunks[is_new].tolist(), payloads[is_new], strict=True)
            )
            if terms.is_secret and heard.relay is not None:
                sinr = heard.relay.sinr
                if heard.may_have_gaps:
                    is_bare = self._bare_symbols(manifest, heard, payloads, decoded)
                    sinr = np.where(is_bare, np.inf, sinr)
                costs = bound_costs(terms.order, code.by_codeword(sinr), heard.relay)
        end = self._next_chunk
        while end in self._chunks:
            end += 1
        self._write_chunks(terms, end)
        progress.symbols += code.frame_symbols
        progress.codewords += code.codewords
        progress.codewords_lost += int(np.count_nonzero(~decoded))
        progress.delivered_bytes = min(end * code.payload_bytes, terms.size_bytes)
        if end == terms.chunks and self._digest.digest() != self._sent_digest:
            raise LinkError("the file was not delivered: what arrived does not match its digest")
        progress.is_intact = end == terms.chunks
        return Report(manifest.frame, decoded, costs, progress.is_intact)

    def _bare_symbols(
        self, manifest: Manifest, heard: SoftFrame, payloads: Array, decoded: Array
    ) -> Array:
        code = manifest.terms.code
        sent = self._qam.modulate(code.encode(payloads, manifest.dither))
        errors = np.abs(heard.samples - np.multiply(heard.gain, sent)) ** 2
        errors = errors / np.asarray(heard.noise_power)
        unknown = code.by_codeword(np.arange(code.frame_symbols))[:, ~decoded]
        errors[unknown] = 0
        return bare_symbols(errors)
