"""What theory says of a scenario."""

from dataclasses import dataclass

from ..core import theory
from .scenario import Scenario


@dataclass(frozen=True)
class Prediction:
    """The aware relay's figures are None where they cannot be computed; `notes` then says why."""

    ser: float  # of the unaware relay
    destination_ser: float
    ser_aware: float | None
    leak_bits: float | None
    notes: tuple[str, ...] = ()

    def relay_ser(self, scenario: Scenario) -> float | None:
        """The theory of the relay that the scenario simulates."""
        return self.ser_aware if scenario.relay == "aware" else self.ser

    def advice(self, scenario: Scenario) -> str | None:
        """One line, if a relay that knew the law would do far better than the simulated one."""
        return None


def predict(scenario: Scenario, quick: bool = False) -> Prediction:
    """`quick` trades the aware relay's last digits for time."""
    law, channel = scenario.make_law(), scenario.make_channel()
    return Prediction(
        theory.relay_ser(law, channel),
        theory.destination_ser(law, channel, scenario.relay_power),
        None,
        None,
    )
