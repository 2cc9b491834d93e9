"""Keeps a stock of AN for the coming frames, and decides when it needs a new design."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Samples
from ...core.channels.csi import Csi
from ...core.laws.base import AnLaw
from ...core.phy.layout import PAYLOAD_SYMBOLS
from ...core.phy.mixer import peak_part
from ...core.phy.phase_predictor import ERRORS_KEPT, PhasePredictor
from ...core.random.keystream import KeyStream
from ..frame import Span
from ..inserted import Inserted
from .an_designer import AnBatch, AnDesign, AnOrder, LawFacts
from .control_messages import NO_CSI_ERROR, Change, CsiError
from .estimator import LinkEstimator
from .link_plan import PEAK_SYMBOL, LinkPlan
from .side_work import InlineWork, SideWork

Designer = SideWork[AnOrder, AnBatch]

_BATCH_FRAMES = 8  # drawn at once while the design holds
_REVIEW_FRAMES = 16
# The first review has few errors to go by. Caution there spares most changes of law in mid-run.
_FIRST_SHARE = 0.8
# AN that misses its symbol harms a law more than a turn of the same size, which all of it shares.
_MISMATCH_SHARE = 0.35
_LIMIT_SLACK = 0.25  # in the gains, before the keying limit is worked out again
# Smaller changes in the measured gains are noise, and not worth a new design.
_GAIN_SLACK, _RATIO_SLACK = 0.01, 0.003


class AnFrame(NamedTuple):
    """One frame of AN, and what it was designed for. `scale` takes it to digital units."""

    an: Samples
    scale: float
    law: LawFacts
    h: float
    g: float
    csi_error: CsiError
    epoch: int
    fallback: str
    limited_symbols: int

    @property
    def design(self) -> tuple[object, ...]:
        """What it shares with the other frames of its design."""
        return self.scale, self.law, self.h, self.g, self.csi_error, self.epoch, self.fallback


@dataclass
class _Stock:
    """The frames of one design, each with its position in the AN's stream."""

    number: int
    design: AnDesign
    asked: AnLaw | Change | None
    designer: Designer
    frames: deque[tuple[int, Samples]] = field(default_factory=deque)
    ordered_frames: int = 0  # and not yet delivered
    batch: AnBatch | None = None  # the latest


def delay_frames(csi: Csi) -> int:
    """The age that is added to the link's own measurements."""
    return -(-csi.delay_symbols // PAYLOAD_SYMBOLS)


class AnScheduler:
    """`take` only hands over a frame that `prepare` made ready after the burst before.

    One designer keeps up the stock of the design in force while another, if there are two, works
    on the next. That takes effect once it has enough frames for all that has been granted.
    """

    def __init__(
        self,
        plan: LinkPlan,
        law: AnLaw,
        seed: int | None,
        designers: Sequence[Designer],
        inserted: Inserted | None,
        csi: Csi,
    ) -> None:
        self._plan, self._designers, self._inserted, self._csi = plan, designers, inserted, csi
        self._designer = designers[0]  # of the latest design
        self._is_inline = isinstance(designers[0], InlineWork)
        self._needs_exact_keying = law.needs_exact_keying
        self._asked: AnLaw | Change | None = None
        self._csi_stream, self._csi_error = KeyStream("CSI error", seed), NO_CSI_ERROR
        self._measured: deque[tuple[float, float, float]] = deque(maxlen=delay_frames(csi) + 1)
        self._epoch = self._frames = self._position = self._designs = self._periods = 0
        # Added CSI errors and ages count in single frames.
        self._stride = plan.stride if csi.is_exact else 1
        self._batch_frames = max(_BATCH_FRAMES, 4 * self._stride)
        self._csi_draw = -1
        self._in_force: _Stock | None = None
        self._coming: _Stock | None = None
        self._ready: AnFrame | None = None
        self._review_at = self._reviews = 0
        self._gain_powers, self._limit_gains = np.zeros(2), (0.0, 0.0)
        self._keying_fallback = ""
        self._h = self._digital_g = 0.0  # after the relay's equaliser
        self._scale = 0.0

    def change(self, law: AnLaw | Change) -> None:
        """Use another law, as soon as its AN is ready."""
        self._asked, self._keying_fallback = law, ""
        self._epoch += 1
        self._review_at = self._frames

    @property
    def errors_needed(self) -> int:
        """How many keying errors to measure before the first AN.

        Errors are correlated over the horizon, and some laws' limits are tight.
        """
        return min(self._plan.horizon * (20 if self._needs_exact_keying else 4), ERRORS_KEPT)

    @property
    def frames_in_stock(self) -> float:
        """For how many frames AN is certain, however long the designers take."""
        if not (self._ready and self._in_force):
            return 0
        return math.inf if self._is_inline else 1 + len(self._in_force.frames)

    def take(self) -> AnFrame | None:
        ready, self._ready = self._ready, None
        self._frames += ready is not None
        return ready

    def rest(self) -> None:
        """Nothing is granted, and the gains may be others by the time that the lock is back."""
        self._in_force = self._coming = self._ready = None

    def prepare(
        self, estimator: LinkEstimator, predictor: PhasePredictor, mismatch: float, owed_frames: int
    ) -> None:
        """Once a frame, after its burst.

        Args:
            estimator: Has the gains to design for.
            predictor: Has the keying errors.
            mismatch: The share of the AN that would miss its symbol at the relay.
            owed_frames: How many frames are granted and not yet sent.
        """
        stock, self._periods = self._in_force, self._periods + 1
        if self._periods % self._stride and stock and len(stock.frames) > max(owed_frames, 0):
            self._ready = self._ready or self._finished(stock)
            return
        self._follow(estimator)
        if self._frames >= self._review_at:
            self._review_at = self._frames + _REVIEW_FRAMES
            self._follow_rms_gains()
            if self._in_force:
                self._review_keying(self._in_force, predictor, mismatch)
        self._draw_csi_error()
        needed = 1 if self._is_inline else max(owed_frames, 1)
        spare = 0 if self._is_inline else self._plan.grant_frames
        for _ in range(2):  # a design that fails its review is followed by the fallback's
            self._begin_design()
            if not (coming := self._coming):
                break
            self._restock(coming, needed + spare // 4)
            if len(coming.frames) < needed:
                break
            self._coming = None
            if self._review_keying(coming, predictor, mismatch):
                self._in_force, self._ready = coming, None
        if stock := self._in_force:
            self._restock(stock, needed + spare)
            if stock.frames and not self._ready:
                self._ready = self._finished(stock)

    def _begin_design(self) -> None:
        gains, stock = (self._h, self._digital_g * self._scale, self._scale), self._in_force
        design = AnDesign(
            self._epoch, *gains, self._csi_error, self._limit_gains, self._keying_fallback
        )
        if self._coming or (stock and stock.design == design):
            return
        if stock and stock.batch:
            # A law's memory is in the process that has drawn from it so far.
            stays = stock.batch.law.has_memory and stock.design.epoch == design.epoch
            others = [each for each in self._designers if each is not stock.designer]
            self._designer = stock.designer if stays or not others else others[0]
        self._coming = _Stock(self._designs, design, self._asked, self._designer)
        self._designs += 1

    def _restock(self, stock: _Stock, frames: int) -> None:
        while len(stock.frames) + stock.ordered_frames < frames:
            count = 1 if self._is_inline and not stock.batch else self._batch_frames
            span = Span(self._position, count * PAYLOAD_SYMBOLS)
            self._position += span.symbols
            stock.ordered_frames += count
            stock.designer.submit(AnOrder(stock.number, stock.design, stock.asked, span))
        for batch in stock.designer.collect():
            for owner in (self._in_force, self._coming):
                if owner and owner.number == batch.number:
                    owner.batch = batch
                    owner.ordered_frames -= len(batch.an)
                    starts = range(batch.start, batch.start + batch.an.size, PAYLOAD_SYMBOLS)
                    owner.frames += zip(starts, batch.an, strict=True)

    def _finished(self, stock: _Stock) -> AnFrame:
        """The next frame, through the user's block and within the transmitter's range."""
        (start, an), design, limited = stock.frames.popleft(), stock.design, 0
        if self._inserted:
            an = self._inserted.process(Span(start, PAYLOAD_SYMBOLS), an)
        if math.sqrt(2) * peak_part(an) * design.scale > PEAK_SYMBOL:
            # The canceller is given the limited symbols, so limiting costs it nothing.
            excess = np.abs(an) * np.float32(design.scale / PEAK_SYMBOL)
            an = (an / np.maximum(excess, 1)).astype(np.complex64)
            limited = int(np.count_nonzero(excess > 1))
        assert stock.batch is not None
        law, fallback = stock.batch.law, stock.batch.fallback
        designed = design.h, design.g, design.csi_error, design.epoch
        return AnFrame(an, design.scale, law, *designed, fallback, limited)

    def _follow(self, estimator: LinkEstimator) -> None:
        kept, digital_g = estimator.relay_loss**-0.5, estimator.digital_g
        h = math.sqrt(estimator.snr / self._plan.qam.energy)
        scale = self._plan.an_scale or self._plan.an_gain / digital_g
        self._measured.append((kept * h, kept * digital_g, scale))
        h, g, scale = self._measured[0]
        steady = math.isclose(h, self._h, rel_tol=_GAIN_SLACK) and math.isclose(
            h * self._digital_g, g * self._h, rel_tol=_RATIO_SLACK
        )
        if not steady:
            self._h, self._digital_g, self._scale = h, g, scale

    def _follow_rms_gains(self) -> None:
        """Under fading, one keying limit at the rms gains serves all draws."""
        self._reviews += 1
        powers = np.square([self._h, self._digital_g * self._scale])
        self._gain_powers += (powers - self._gain_powers) / min(self._reviews, 256)
        h, g = np.sqrt(self._gain_powers).tolist()
        pairs = zip((h, g), self._limit_gains, strict=True)
        if any(abs(gain - old) > _LIMIT_SLACK * old for gain, old in pairs):
            self._limit_gains = h, g

    def _draw_csi_error(self) -> None:
        if self._csi.error_power:
            draw = self._frames // max(round(self._csi.coherence / PAYLOAD_SYMBOLS), 1)
            if draw != self._csi_draw:
                sizes = np.sqrt(self._gain_powers)
                errors = self._csi.errors(self._csi_stream, draw, 1, sizes).astype(complex)
                self._csi_draw, self._csi_error = draw, tuple(errors.view(float)[0].tolist())

    def _review_keying(self, stock: _Stock, predictor: PhasePredictor, mismatch: float) -> bool:
        """Whether the stock's law may be sent. If not, the next design is the fallback.

        A fallback holds until the user changes the AN, so that the law cannot flicker.
        """
        assert stock.batch is not None
        asked, limit = stock.batch.asked, stock.batch.keying_limit_rad
        # An error that the user asked for counts only where another law would then be safer.
        meant_rad = asked.phase_error_rad if asked.needs_exact_keying else 0
        error, reason = math.hypot(predictor.typical_error_rad(), meant_rad), ""
        limit *= _FIRST_SHARE if self._frames == 0 else 1
        if math.sqrt(mismatch) > _MISMATCH_SHARE * limit:
            reason = (
                f"the AN cannot be shaped to arrive as the message does ({mismatch:.1%} of it"
                f" misses its symbol, too much for the {asked.name} law), so the AN is Gaussian"
            )
        elif error > limit:
            reason = (
                f"the phase cannot be predicted well enough for the {asked.name} law"
                f" (it misses by {math.degrees(error):.1f}°, and the limit is"
                f" {math.degrees(limit):.1f}°), so the AN is Gaussian"
            )
        if stock.design.epoch == self._epoch:
            self._keying_fallback = self._keying_fallback or reason
        return not reason
