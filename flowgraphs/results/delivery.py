"""The verdict on a file that was sent."""

from dataclasses import dataclass

from ...core.catalogue import short_name
from ...core.packing import symbols_to_carry
from ...core.phy.layout import PAYLOAD_SYMBOLS
from ...core.privacy.bound import file_leak_bits
from ..config.scenario import Scenario
from .telemetry import Snapshot


@dataclass(frozen=True)
class Delivery:
    """What became of the file of `send`.

    Attributes:
        intact: Whether all of it arrived, bit for bit.
        bits_per_symbol: The file's bits over all payload symbols sent. None if the run ended
            before the file did.
        leak_bound_bits: Under `protect="secret"`, the most that the relay learns of the whole
            file, on the assumptions in the result's notes.
        size_bytes: The file's size.
        code_rate: Such as "5/6", or None with no code.
        codewords: How many were sent, those of random bits and the repeats included.
        codewords_lost: How many of them did not decode.

    Example:
        >>> import relayveil
        >>> delivery = relayveil.run(send=relayveil.__file__, protect="code").delivery
        >>> delivery.intact, delivery.code_rate, delivery.leak_bound_bits
        (True, '5/6', None)
    """

    intact: bool
    bits_per_symbol: float | None
    leak_bound_bits: float | None
    size_bytes: int
    code_rate: str | None
    codewords: int
    codewords_lost: int


def delivery_of(scenario: Scenario, snapshot: Snapshot) -> Delivery | None:
    """None unless a file was sent."""
    if (progress := snapshot.delivery) is None:
        return None
    size_bytes, symbols = progress.size_bytes, progress.symbols
    is_whole = is_intact = progress.is_intact
    if scenario.protect == "none":
        symbols = snapshot.total_symbols
        is_whole = symbols >= symbols_to_carry(size_bytes, scenario.make_qam())
        errors = sum(epoch.destination.errors for epoch in snapshot.epochs)
        is_intact = is_whole and not (errors and size_bytes)
        if snapshot.waveform:  # a lost frame is sent again
            symbols += snapshot.frames_lost * PAYLOAD_SYMBOLS
    return Delivery(
        is_intact,
        8 * size_bytes / symbols if is_whole else None,
        file_leak_bits(size_bytes) if scenario.protect == "secret" else None,
        size_bytes,
        progress.code_rate,
        progress.codewords,
        progress.codewords_lost,
    )


def overhearing_relay(scenario: Scenario) -> str:
    """The name of the relay whose copy `overheard` holds."""
    return short_name(scenario.relay) if scenario.protect == "none" else "aware"


def delivery_notes(scenario: Scenario) -> list[str]:
    """What a protection does not give."""
    if scenario.protect == "none":
        return []
    if scenario.protect == "code":
        return [
            "A code hides nothing, and helps the relay too: it may have decoded the whole file."
            " Use --protect secret to hide it."
        ]
    return [
        "The leak bound assumes a relay with one antenna that forwards honestly, has at most"
        f" {scenario.relay_advantage_db:g} dB less noise than ours and cannot predict the AN, and"
        " an authentic control link. Still encrypt what matters."
    ]
