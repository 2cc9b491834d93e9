"""Runs the whole three-node link on this computer."""

import filecmp
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..core.errors import InputError, LinkError
from .config.loading import ScenarioSource, load_scenario
from .files import Files, PathName, as_path, check_new_files
from .graph import START_TIMEOUT_S
from .hardware.profile import load_profile
from .hardware.safety import RADIO_GRACE_S
from .leftovers import no_leftovers
from .links.interface import LinkOptions
from .links.prepared import PreparedLink
from .results.dump import DumpSpool
from .results.notebook import notebook_progress
from .results.observer import Observer
from .results.result import Result
from .results.telemetry import Snapshot, done_share, parse_snapshot
from .runtime.endings import GRACE_S, Child
from .runtime.sockets import require_keys
from .runtime.stopping import StopFlag, stop_on_signals
from .runtime.transports import run_nodes


def run(
    scenario: ScenarioSource = None,
    *,
    send: PathName | None = None,
    received: PathName | None = None,
    overheard: PathName | None = None,
    record: PathName | None = None,
    transmit: bool = False,
    log: PathName | None = None,
    dump: PathName | bool | None = None,
    telemetry: str | None = None,
    keys: PathName | None = None,
    on_snapshot: Callable[[Snapshot], None] | None = None,
    **settings: Any,
) -> Result:
    """Runs the three-node link on this computer, and compares its error rates with theory.

    Args:
        scenario: A TOML file's path, or what `load_scenario` gives.
        send: A file to carry. Its size sets `symbols`. With `protect="code"` it arrives intact or
            the run fails, and `protect="secret"` also keeps it from the relay.
        received: A new file for what the destination decoded.
        overheard: A new file for what the relay decoded.
        record: A folder for each receiver's samples as SigMF, on a waveform profile.
        transmit: Lets real radios transmit.
        log: A new file for the telemetry, as JSON Lines.
        dump: A new .npz file for aligned arrays of one item a symbol, or True to get them as
            `result.dump`. They hold the AN, so they are as secret as the payload.
        telemetry: An address at which a monitor can attach.
        keys: The folder of CURVE keys that any address but ipc or loopback needs.
        on_snapshot: Called with each telemetry message.
        **settings: Scenario keys, such as `anr_db` in dB. They override the scenario. `law`,
            `relay` and `channel` also take a class; `insert` and `options` are dicts.

    Returns:
        The result: `relay` and `destination` each have `ser`, `ci95`, `ber` and `theory`.

    Raises:
        InputError: A setting or file cannot be used.
        RunFailed: The run broke off. Like `RunInterrupted`, it carries the result so far.

    Example:
        >>> result = run(anr_db=6, symbols=1e5, seed=1, dump=True)
        >>> round(result.relay.ser, 2), round(result.relay.theory, 2)
        (0.17, 0.17)
        >>> int((result.dump["relay_labels"] != result.dump["labels"]).sum()) == result.relay.errors
        True
    """
    scenario = load_scenario(scenario, **settings)
    if scenario.protect != "none" and send is None:
        raise InputError(f"protect {scenario.protect} needs a file to send")
    spool = DumpSpool(dump) if dump else None
    if spool:
        scenario = spool.fit(scenario, send is not None)
    paths = as_path(send), as_path(received), as_path(overheard), as_path(record)
    options = LinkOptions(*paths, transmit, spool.folder if spool else None)
    check_new_files(
        received=options.received,
        overheard=options.overheard,
        log=as_path(log),
        dump=spool.path if spool else None,
    )
    if telemetry:
        require_keys(telemetry, keys is not None)
    is_emulated = load_profile(scenario.hw).kind == "emulated"
    if is_emulated and "transport" not in scenario.model_fields_set:
        scenario = scenario.replace(transport="inproc")
    prepared = PreparedLink(scenario, options, as_path(keys))
    prepared.warm_up()

    def watch(snapshot: Snapshot) -> None:
        show(done_share(snapshot), f"{snapshot.total_symbols:,} symbols")
        if on_snapshot:
            on_snapshot(snapshot)

    observer = Observer(prepared.scenario, as_path(log), watch, spool)
    tidy = no_leftovers(options, as_path(log))
    with tidy, notebook_progress() as show, observer.keeping_results(), stop_on_signals() as stop:
        # In one process, the waveform link starts a thread for each node by itself.
        if scenario.transport == "local" or (scenario.transport == "inproc" and not is_emulated):
            prepared.run_local(stop, telemetry, observer.take)
        else:
            _run_nodes(prepared, stop, telemetry, observer)
    if (result := observer.result()) is None:
        raise LinkError("the link ended without a report")
    if result.delivery and scenario.protect == "none" and options.send and options.received:
        # An error in the last symbol may have touched only its padding.
        intact = filecmp.cmp(options.send, options.received, shallow=False)
        result = replace(result, delivery=replace(result.delivery, intact=intact))
    return replace(result, files=Files(*(path and path.absolute() for path in paths[:3])))


def _run_nodes(
    prepared: PreparedLink, stop: StopFlag, telemetry: str | None, observer: Observer
) -> None:
    has_threads = prepared.scenario.transport == "inproc"  # a forked process has its own copy
    own = {role: prepared.twin() if has_threads else prepared for role in prepared.link.roles}

    def run_role(role: str, addresses: dict[str, str], child: Child) -> None:
        def deliver(snapshot: Snapshot) -> None:
            child.report(snapshot.model_dump_json(), droppable=snapshot.state == "running")

        addresses = addresses | ({"telemetry": telemetry} if telemetry else {})
        try:
            own[role].run_role(role, addresses, child.stop, START_TIMEOUT_S, deliver)
        finally:
            if (most_exposed := own[role].most_exposed) is not None:
                child.report(str(most_exposed))

    def take(role: str, text: str) -> None:
        if role == prepared.link.scorer:
            observer.take(parse_snapshot(text))
        else:
            observer.most_exposed = int(text)

    grace_s = RADIO_GRACE_S if prepared.has_radios else GRACE_S
    run_nodes(prepared.scenario.transport, prepared.link.roles, run_role, take, stop, grace_s)
