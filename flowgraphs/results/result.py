"""The result of a run: measured rates beside their theory."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ...core.arrays import Array
from ...core.catalogue import describe_an, short_name
from ...core.errors import LinkError
from ...core.stats.intervals import ErrorCount
from ..config.scenario import Scenario
from ..files import Files
from ..scheme import Scheme
from .delivery import Delivery, delivery_notes, delivery_of, overhearing_relay
from .prediction import predict
from .table import Row, Table, number_cells, receiver_cells, scenario_cells
from .telemetry import Epoch, Prediction, Snapshot, State, WaveformStatus

if TYPE_CHECKING:
    from ...plots.drawing import ResultFigure

# A block may add a little, as a transmitter's own noise does. The rest is the spread of the mean.
_OVER_BUDGET, _BUDGET_SYMBOLS = 1.02, 400
# The keys of `Result.waveform` that are columns under the same names.
RADIO_COLUMNS = (
    *("measured_snr_db", "measured_anr_db", "measured_relay_snr_db", "destination_snr_db"),
    *("frames_exposed", "frames_sent", "blocks_sent", "blocks_read_cleanly"),
    *("relay_ser_all", "relay_ser_best"),
)


@dataclass(frozen=True)
class Measurement:
    """One receiver's errors. With no symbols counted, `ser` and `ber` are None."""

    errors: int
    ser: float | None
    ci95: tuple[float, float]
    ber: float | None
    theory: float | None

    @classmethod
    def of(
        cls,
        count: ErrorCount,
        scenario: Scenario,
        theory: float | None,
        coherence: int | None = None,
    ) -> "Measurement":
        interval = count.interval(coherence or scenario.correlated_symbols)
        if not count.symbols:
            return cls(0, None, interval, None, theory)
        bits = count.symbols * scenario.make_qam().bits_per_symbol
        return cls(count.errors, count.ser, interval, count.bit_errors / bits, theory)


@dataclass(frozen=True, repr=False)
class Result(Table):
    """After live changes, the rates are those of the last AN setting; `earlier` has the others."""

    state: State
    symbols: int
    seconds: float
    frames_lost: int
    an_power: float | None
    scenario: Scenario
    relay: Measurement
    destination: Measurement
    ser_aware: float | None
    leak_bits: float | None
    earlier: list[dict[str, Any]]
    waveform: dict[str, Any]  # empty on the emulated channel
    notes: list[str]
    dump: dict[str, Array] | None = field(default=None, repr=False, compare=False)
    ser_unaware: float | None = None  # in theory, whichever relay was run
    destination_bits: float | None = None
    secrecy_bits: float | None = None
    secrecy_outage: float | None = None
    delivery: Delivery | None = None
    files: Files = field(default=Files(), repr=False, compare=False)

    @classmethod
    def of(cls, scenario: Scenario, snapshot: Snapshot) -> "Result":
        last, radios = snapshot.epochs[-1], snapshot.waveform
        if (last.law, last.anr_db) != (scenario.law, scenario.anr_db):
            scenario = Scheme(scenario).setting(last.law, last.anr_db)
        prediction = last.prediction or Prediction()
        if last.prediction is None and radios is None:  # stopped just after a change, or a sweep's
            prediction = predict(scenario, None)
        symbols = last.destination.symbols
        notes = [*scenario.warnings(), *snapshot.notes, *_budget_notes(scenario, last)]
        notes += delivery_notes(scenario)
        notes.sort(
            key=lambda note: not radios or note not in (radios.alarm, radios.exposure_warning)
        )
        return cls(
            state=snapshot.state,
            symbols=symbols,
            seconds=snapshot.seconds,
            frames_lost=snapshot.frames_lost,
            an_power=last.an_energy / symbols if symbols else None,
            scenario=scenario,
            **_measurements(last, scenario, prediction),
            ser_unaware=prediction.ser,
            ser_aware=prediction.ser_aware,
            leak_bits=prediction.leak_bits,
            destination_bits=prediction.destination_bits,
            secrecy_bits=prediction.secrecy_bits,
            secrecy_outage=prediction.secrecy_outage,
            delivery=delivery_of(scenario, snapshot),
            earlier=[_summary(epoch, scenario) for epoch in snapshot.epochs[:-1]],
            waveform=_waveform(radios) if radios else {},
            notes=[note for note in (*notes, *prediction.notes, prediction.advice) if note],
        )

    @property
    def rows(self) -> list[Row]:
        """A dict for each AN setting, with the columns of a sweep."""
        settings = scenario_cells(self.scenario)
        last = (
            settings
            | number_cells(self)
            | _receiver_cells(vars(self.relay), vars(self.destination))
        )
        last["cancellation_db"] = self.waveform.get("cancellation_db")
        last["measured_phase_error_deg"] = self.waveform.get("phase_error_deg")
        last |= {column: self.waveform.get(column) for column in RADIO_COLUMNS}
        last["notes"] = " ".join(self.notes)
        earlier = [
            dict.fromkeys(last)
            | settings
            | {key: epoch[key] for key in ("law", "anr_db", "symbols")}
            | _receiver_cells(epoch["relay"], epoch["destination"])
            for epoch in self.earlier
        ]
        return [*earlier, last]

    def _varied(self) -> list[str]:
        return [key for key in ("anr_db", "law") if len({row[key] for row in self.rows}) > 1]

    def _default_figure(self, x: str | None) -> "ResultFigure":
        if x is None and (pictures := self.files.pictures(overhearing_relay(self.scenario))):
            from ...plots.pictures import pictures_figure

            return pictures_figure({f"protect {self.scenario.protect}": pictures})
        return super()._default_figure(x)

    def _title(self) -> str:
        scenario = self.scenario
        an, relay = describe_an(scenario.law, scenario.anr_db), short_name(scenario.relay)
        return f"Run, {self.state}: {scenario.order}-QAM, {an}, {relay} relay"

    def to_dict(self) -> dict[str, Any]:
        """What `relayveil run --json` prints."""
        fields = asdict(replace(self, dump=None, scenario=Scenario()))
        del fields["dump"], fields["files"]
        fields["scenario"] = self.scenario.model_dump(mode="json")
        waveform: dict[str, Any] = fields.pop("waveform")
        return fields | waveform


def _receiver_cells(relay: dict[str, Any], destination: dict[str, Any]) -> Row:
    return receiver_cells("relay", relay) | receiver_cells("destination", destination)


def _waveform(radios: WaveformStatus) -> dict[str, Any]:
    """A count of 0 that a driver could not have raised is no measurement."""
    status = radios.model_dump(exclude={"spectrum_db"})
    return status | {name: None for name in radios.unreported if status.get(name) == 0}


def _measurements(epoch: Epoch, scenario: Scenario, theory: Prediction) -> dict[str, Any]:
    return {
        "relay": Measurement.of(epoch.relay, scenario, theory.relay_ser, epoch.coherence),
        "destination": Measurement.of(
            epoch.destination, scenario, theory.destination_ser, epoch.coherence
        ),
    }


def _summary(epoch: Epoch, scenario: Scenario) -> dict[str, Any]:
    measured = _measurements(epoch, scenario, epoch.prediction or Prediction())
    setting = {"law": epoch.law, "anr_db": epoch.anr_db, "symbols": epoch.destination.symbols}
    return setting | {receiver: asdict(value) for receiver, value in measured.items()}


def _budget_notes(scenario: Scenario, epoch: Epoch) -> list[str]:
    """A block that raises the AN's power flatters the scheme, against laws that keep to it."""
    if "an.tx" not in scenario.insert or not (symbols := epoch.destination.symbols):
        return []
    ratio = epoch.an_energy / symbols / 10 ** (scenario.anr_db / 10)
    if ratio < _OVER_BUDGET + math.sqrt(_BUDGET_SYMBOLS / symbols):
        return []
    name = short_name(scenario.insert["an.tx"])
    return [f"{name} at an.tx sends {10 * math.log10(ratio):.1f} dB more AN than its budget."]


class RunFailed(LinkError):
    """A run or a sweep broke off.

    Attributes:
        result: What was counted until then, or None if nothing was.
        frames_exposed: From `node("destination")` on a waveform profile, which has no result: its
            own upper bound on the payload frames that were exposed. Otherwise None.

    Example:
        >>> import relayveil
        >>> class Tired(relayveil.Detector):
        ...     def detect(self, samples, known):
        ...         raise RuntimeError("no more")
        >>> try:
        ...     relayveil.run(relay=Tired, transport="local")
        ... except relayveil.RunFailed as error:
        ...     print(str(error).splitlines()[0])
        Tired.detect raised RuntimeError: no more
    """

    result: Any = None  # what `run` or `sweep` returns
    frames_exposed: int | None = None


class RunInterrupted(KeyboardInterrupt):
    """Ctrl-C ended a run or a sweep.

    Attributes:
        result: What was counted until then, or None if nothing was.

    Example:
        >>> import signal, relayveil
        >>> def press_ctrl_c(snapshot):
        ...     signal.raise_signal(signal.SIGINT)
        >>> try:
        ...     relayveil.run(symbols="inf", transport="local", on_snapshot=press_ctrl_c)
        ... except relayveil.RunInterrupted as ending:
        ...     print(ending.result.state)
        stopped
    """

    result: Any = None  # what `run` or `sweep` returns
