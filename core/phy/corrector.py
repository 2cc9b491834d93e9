"""What a receiver learns of the source's path and of its own radio, and undoes in each slot."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Samples
from .equaliser import NO_EQUALISER, Equaliser
from .layout import KNOWN_ROWS
from .leaks import LeakCanceller, Leaks
from .response import FLAT, ResponseEstimator, energy, through

_SETTLING_FRAMES, _EAGER_FRAMES = 4, 32
_LEARNING_PERIOD_FRAMES = 16
_LEAST_ECHO = 2e-3  # of the noise: less is not worth an equaliser
_IMAGE_MEMORY_FRAMES = 64
_SIGNIFICANT = 12  # times an estimate's variance: noise passes it once in 160,000 tries


class Corrections(NamedTuple):
    """What has been learnt, as kernels take it."""

    taps: Complexes  # the equaliser's, or none
    response: Complexes  # a row: what the source's path makes of a symbol
    leaks: Leaks


NO_CORRECTIONS = Corrections(np.zeros((2, 0), complex), FLAT[:1].copy(), Leaks())


class Schedule:
    """When to learn: from each of the first slots, and after that from one now and then.

    Once an estimate has settled, a link with a `stride` learns from fewer.
    """

    def __init__(self, stride: int) -> None:
        self._stride, self._slots = stride, 0

    def is_due(self, learnt: int) -> bool:
        """Count a slot. `learnt` is how many the estimate rests on so far."""
        self._slots += 1
        # Learning takes as long as reading several slots, which a fast link must have time for.
        eager_period = 1 + 3 * (self._stride - 1)
        period = eager_period * (1 if learnt < _EAGER_FRAMES else _LEARNING_PERIOD_FRAMES)
        return learnt <= _SETTLING_FRAMES or self._slots % period == 0


class ImageEstimator:
    """The coefficient κ in x + κ·x*. It is zero until it stands out of the noise."""

    def __init__(self) -> None:
        self.value = 0j
        self._sum, self._weight = 0j, 0.0

    def add(self, error: Samples, mirrored: Samples, removed: complex) -> None:
        """`error` is what is left with `removed` times `mirrored` already taken out."""
        size, noise = energy(mirrored), energy(error) / error.size + 1e-30
        kept = 1 - 1 / _IMAGE_MEMORY_FRAMES
        self._sum = kept * self._sum + (complex(np.vdot(mirrored, error)) + removed * size) / noise
        self._weight = kept * self._weight + size / noise
        is_real = abs(self._sum) ** 2 > _SIGNIFICANT * self._weight
        self.value = self._sum / self._weight if is_real else 0j


class Corrector:
    """Holds the equaliser, the carrier leaks and the images. It learns only now and then."""

    def __init__(self, stride: int = 1) -> None:
        self.leaks = LeakCanceller()
        self.own_image, self.source_image = ImageEstimator(), ImageEstimator()
        self._schedule = Schedule(stride)
        self.forget_path()

    def forget_path(self) -> None:
        """After a search, the slot's timing is no longer that of the response."""
        self.path = ResponseEstimator(holds_timing=True)
        self.equaliser, self.response = NO_EQUALISER, FLAT
        self._corrections: Corrections | None = None

    @property
    def has_echoes(self) -> bool:
        return self.equaliser is not NO_EQUALISER

    @property
    def is_settled(self) -> bool:
        """The first slots after a search are read before the equaliser is right."""
        return self.path.frames > _SETTLING_FRAMES

    @property
    def is_eager(self) -> bool:
        """Whether it still learns from every slot that it has time for."""
        return self.path.frames < _EAGER_FRAMES

    def is_due(self) -> bool:
        """Count a slot, and say whether to learn from it."""
        return self._schedule.is_due(self.path.frames)

    @property
    def corrections(self) -> Corrections:
        if self._corrections is None or self._corrections.leaks is not self.leaks.found:
            taps = self.equaliser.taps if self.has_echoes else NO_CORRECTIONS.taps
            self._corrections = Corrections(taps, self.path.response[:1].copy(), self.leaks.found)
        return self._corrections

    def learn(
        self, received: Samples, pilots: Samples, mirrored: Samples, amplitude: float, noise: float
    ) -> None:
        """From a steady slot without its tones.

        `mirrored` is what the conjugate of the radio's samples would have added to its first row.
        """
        error = self.path.add(received, pilots, KNOWN_ROWS)[0]
        response, self._corrections = self.path.response, None
        if self.is_settled:
            self.own_image.add(error, mirrored[KNOWN_ROWS], self.own_image.value)
            conjugate = amplitude * through(response[:1], pilots.conj())[0]
            self.source_image.add(error, conjugate[KNOWN_ROWS], 0)
        relative_noise = max(noise, energy(error) / error.size) / amplitude**2
        if self.has_echoes or self.path.differs_from(FLAT, 0, _LEAST_ECHO * relative_noise):
            self.response = response
            self.equaliser = Equaliser.design(response, relative_noise)
