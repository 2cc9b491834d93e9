"""The steps that `run` and `node` share: choosing the link, and seeing one role through."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..blocks.payload import PayloadReader
from ..core.errors import InputError
from .emulated import EmulatedLink
from .hardware.profile import load_profile
from .hardware.safety import check_transmit
from .link import Link, LinkOptions
from .reporter import Reporter
from .result import prepare_result
from .runtime.keys import KeyRing
from .runtime.peers import Peers, Stopped
from .runtime.sockets import Sockets
from .runtime.stopping import StopFlag
from .scenario import Scenario
from .telemetry import Snapshot, State

Deliver = Callable[[Snapshot], None]


@dataclass(frozen=True)
class Session:
    scenario: Scenario
    link: Link
    shared_settings: dict[str, Any]  # what every node must agree on
    keys: Path | None

    @classmethod
    def prepare(
        cls, scenario: Scenario, options: LinkOptions, keys: Path | None = None
    ) -> "Session":
        profile = load_profile(scenario.hw)
        check_transmit(profile, options.transmit)
        if options.send:
            payload = PayloadReader(options.send, scenario.make_qam())
            if "symbols" in scenario.model_fields_set and scenario.symbols != payload.symbols:
                raise InputError(f"symbols: leave it out, or set the file's {payload.symbols}")
            scenario = scenario.replace(symbols=payload.symbols)
            options = replace(options, payload_bytes=payload.size_bytes)
        link: Link
        if profile.kind != "emulated":
            from .waveform.link import WaveformLink

            link = WaveformLink(scenario, profile, options)
        elif options.record:
            raise InputError("record needs a profile with samples, such as virtual-shared-clock")
        else:
            link = EmulatedLink(scenario, options)
        # A profile's path differs from host to host; what is in it must not.
        shared = scenario.model_dump(mode="json", exclude={"hw"})
        return cls(scenario, link, shared | _flatten("hw", profile.model_dump(mode="json")), keys)

    def warm_up(self, keeps_score: bool = True) -> None:
        self.link.warm_up()
        if keeps_score:
            prepare_result(self.scenario)

    def run_local(self, stop: StopFlag, telemetry: str | None, deliver: Deliver) -> None:
        with self._reporting(telemetry, deliver) as reporter:
            self.link.run_local(stop, reporter)

    def run_role(
        self,
        role: str,
        addresses: Mapping[str, str],
        stop: StopFlag,
        wait_s: float,
        deliver: Deliver,
    ) -> None:
        mesh = {name: addresses[name] for name in self.link.roles}
        is_scorer = role == self.link.scorer
        telemetry = addresses.get("telemetry")
        with Peers(role, mesh, stop, self._key_ring(role)) as peers:
            with self._reporting(telemetry, deliver) if is_scorer else nullcontext() as reporter:
                peers.handshake(self.shared_settings, wait_s)
                self.link.run_node(peers, addresses, reporter)
            peers.finish()

    def _key_ring(self, holder: str) -> KeyRing | None:
        return KeyRing(self.keys, holder) if self.keys else None

    @contextmanager
    def _reporting(self, address: str | None, deliver: Deliver) -> Iterator[Reporter]:
        reporter = Reporter(self.scenario, deliver)
        with Sockets(self._key_ring("telemetry") if address else None) as sockets:
            if address:
                reporter.listen(sockets, address)
            state: State = "failed"
            try:
                yield reporter
                state = "finished"
            except Stopped:
                state = "stopped"
                raise
            finally:
                reporter.publish(state)


def _flatten(prefix: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix: value}
    return {k: v for key in value for k, v in _flatten(f"{prefix}.{key}", value[key]).items()}
