"""Streaming blocks. Each also works alone: call it on arrays."""

from ..core.piecewise import fixed_gains, fixed_reception
from .amplify_forward import AmplifyForward
from .an_generator import AnGenerator
from .aware_demodulator import AwareDemodulator
from .block import Block, Input, Output
from .canceller import Canceller
from .channel import Downlink, Fading, Uplink
from .demodulator import Demodulator
from .error_counter import ErrorCounter
from .frame import AN_SETTING, GAINS, LABELS, RECEPTION, SAMPLES, Span
from .qam_source import QamSource

__all__ = [
    "AN_SETTING",
    "GAINS",
    "LABELS",
    "RECEPTION",
    "SAMPLES",
    "AmplifyForward",
    "AnGenerator",
    "AwareDemodulator",
    "Block",
    "Canceller",
    "Demodulator",
    "Downlink",
    "ErrorCounter",
    "Fading",
    "Input",
    "Output",
    "QamSource",
    "Span",
    "Uplink",
    "fixed_gains",
    "fixed_reception",
]
