"""What a running link says about itself. Counts are cumulative, so any message stands alone."""

import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...core.catalogue import LAWS, entry_of
from ...core.errors import InputError
from ...core.stats.intervals import ErrorCount
from ...core.stats.progress import DeliveryProgress
from ..config.scenario import Scenario
from ..config.settings import check_version, describe

TELEMETRY_VERSION = 2  # a message has the version of its scenario
CONTROL_VERSION = 1

State = Literal["running", "finished", "stopped", "failed"]
Point = tuple[float, float]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Prediction(_Record):
    """What theory says of one AN setting. A value is None where there is none; `notes` say why."""

    ser: float | None = None  # of the unaware relay
    relay_ser: float | None = None  # of the relay that is run
    destination_ser: float | None = None
    ser_aware: float | None = None
    leak_bits: float | None = None
    destination_bits: float | None = None
    secrecy_bits: float | None = None
    secrecy_outage: float | None = None
    notes: tuple[str, ...] = ()
    advice: str | None = None
    # On waveform profiles: `relay_ser` if the AN had arrived as asked, at its power and keyed.
    intended_relay_ser: float | None = None


class LawRow(_Record):
    """The points of one power |z|² and angle at the relay."""

    power: float
    angle_deg: float | None
    probability: float


class LawShape(_Record):
    """The law in force on one channel. A continuous law has examples for `points`, and no rows."""

    h: Point
    g: Point
    power: float
    follows_key_angle: bool
    points: list[Point]  # the likeliest first
    probabilities: list[float]
    rows: list[LawRow] = []  # the likeliest first
    quarter_turns: bool = False  # each row stands for its four quarter turns
    formula: str = ""


class Epoch(_Record):
    """The counts under one AN setting. Each live change starts another."""

    law: str
    anr_db: float
    an_energy: float = 0.0
    relay: ErrorCount = ErrorCount()
    destination: ErrorCount = ErrorCount()
    # On waveform profiles: scenario keys as they really were, such as the radios' measured SNR,
    # and the SER of the unaware relay and the destination at each counted frame's measured gains.
    actual: dict[str, float | str] = {}
    theory: tuple[float, float] | None = None
    prediction: Prediction | None = None  # until it has been worked out
    coherence: int | None = None  # symbols in a row whose errors are correlated


class Constellations(_Record):
    """Recent samples, equalised so that clean points lie on the odd integers."""

    relay: list[Point] = []
    before_cancelling: list[Point] = []
    after_cancelling: list[Point] = []


class WaveformStatus(_Record):
    """What only a link on radio front ends has. A value is None until it has been measured."""

    alarm: str | None = None  # the relay does clearly better than intended; also the first note
    virtual: bool = True  # if not, the radios decide the SNRs and the channel
    locked: bool = False
    keyed: bool = False
    phase_error_deg: float | None = None
    cancellation_db: float | None = None
    overflows: int = 0
    late_bursts: int = 0
    underflows: int = 0
    unreported: list[str] = []  # those of the three above that some radio's driver cannot report
    lock_losses: int = 0
    rejoins: int = 0
    exposure_warning: str | None = None  # also a note
    frames_sent: int = 0  # with payload, repeats included
    frames_exposed: int = 0  # those whose AN the destination did not confirm
    frames_without_an: int = 0  # those of the exposed for which the user chose no AN
    frames_in_flight: int = 0  # not yet either; they are exposed if the run ends now
    blocks_sent: int = 0
    blocks_read_cleanly: int = 0  # by the relay, in some copy
    # The relay's, over every copy that it reported, under all settings.
    relay_symbols_all: int = 0
    relay_errors_all: int = 0
    relay_ser_all: float | None = None
    relay_ser_best: float | None = None  # over its best copy of each block
    overhead: float = 0.0  # the share of a slot that is not payload
    measured_snr_db: float | None = None  # |h|²Em
    measured_anr_db: float | None = None  # |g|²P
    measured_relay_snr_db: float | None = None  # |g|²Pr
    destination_snr_db: float | None = None  # after the canceller, against the symbols sent
    levels_are_bounds: bool = False  # the SNR and the ANR are at least what is given
    loss_db: float | None = None  # of that SNR, against theory with thermal noise and echoes alone
    echo_loss_db: float | None = None  # what equalising costs the relay's SNR
    delay_spread_symbols: float | None = None  # rms, from the source to the destination
    # What the destination found and removed, relative to the message. None if it found none.
    leak_db: float | None = None
    image_db: float | None = None
    distortion_db: float | None = None
    relay_sinr_bound_db: float | None = None  # of its best linear receiver, at any frequency
    sample_rate_hz: float = 1.0
    spectrum_db: list[float] = []  # at the relay, from −fs/2 to fs/2, relative to full scale


class Reading(_Record):
    """The part of a snapshot that the link measures."""

    epochs: list[Epoch] = Field(min_length=1)
    frames_lost: int = 0
    h: Point = (1.0, 0.0)
    g: Point = (1.0, 0.0)
    constellations: Constellations = Constellations()
    law_shape: LawShape | None = None
    waveform: WaveformStatus | None = None
    delivery: DeliveryProgress | None = None  # if a file is sent
    notes: list[str] = []

    @property
    def total_symbols(self) -> int:
        return sum(epoch.destination.symbols for epoch in self.epochs)


class Snapshot(Reading):
    """One telemetry message, and one line of a log."""

    version: int = 1
    run_id: str
    state: State
    seconds: float
    scenario: dict[str, Any]  # as the run began, less the seed
    laws: list[str] = list(LAWS)  # what a request may change to

    def scenario_of(self, epoch: Epoch) -> Scenario:
        """For display only: a user's part that it names is never imported."""
        setting = {"law": epoch.law, "anr_db": epoch.anr_db}
        return Scenario.parse(self.scenario | setting | epoch.actual)

    def coherence_of(self, epoch: Epoch) -> int:
        if epoch.coherence:
            return epoch.coherence
        scenario = self.scenario_of(epoch)  # the first release did not say
        return scenario.coherence if entry_of("channel", scenario.channel).fades else 1


def delivered_share(snapshot: Snapshot) -> float | None:
    """How much of a protected file has arrived. None on a run that carries none."""
    file = snapshot.delivery
    if file is None or snapshot.scenario.get("protect", "none") == "none":
        return None
    return file.delivered_bytes / file.size_bytes if file.size_bytes else float(file.is_intact)


def done_share(snapshot: Snapshot) -> float | None:
    """How far a run has come. None if it has no end."""
    # How many symbols a protected file will take is not known until it has arrived.
    if (share := delivered_share(snapshot)) is not None:
        return share
    symbols = snapshot.scenario["symbols"]
    return None if symbols == "inf" else snapshot.total_symbols / float(symbols)


def parse_snapshot(text: str | bytes) -> Snapshot:
    try:
        table = json.loads(text)
        if isinstance(table, dict):
            check_version(table, TELEMETRY_VERSION)
        return Snapshot.model_validate(table)
    except ValidationError as error:
        raise InputError(f"not Relayveil telemetry: {describe(error)}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not Relayveil telemetry: {error}") from None


def as_points(samples: Any) -> list[Point]:
    """Complex samples as [re, im] pairs, rounded to what a plot can show."""
    import numpy as np

    pairs = np.nan_to_num(np.asarray(samples, complex).view(float).reshape(-1, 2))
    return list(map(tuple, pairs.round(3).tolist()))
