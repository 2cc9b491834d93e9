"""Relayveil: artificial noise against an untrusted relay.

The names here, and those that `relayveil.blocks` exports, are the public API. They load on
first use, so that `relayveil --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cli.monitor.attach import monitor
    from .cli.plots.experiments import figures, sweep
    from .core.channels import FixedChannel, RayleighChannel
    from .core.errors import InputError, LinkError
    from .core.laws import make_law
    from .core.qam import Qam
    from .flowgraphs.design import design
    from .flowgraphs.graph import Graph
    from .flowgraphs.hardware.check import hw_check
    from .flowgraphs.hardware.profile import hw_list
    from .flowgraphs.node import node
    from .flowgraphs.remote import Remote
    from .flowgraphs.result import RunFailed, RunInterrupted
    from .flowgraphs.run import run
    from .flowgraphs.runtime.keys import make_keys
    from .flowgraphs.scenario import load_scenario
    from .flowgraphs.waveform.replay import replay

__version__ = "0.1.0"

_HOMES = {
    "FixedChannel": "core.channels",
    "Graph": "flowgraphs.graph",
    "InputError": "core.errors",
    "LinkError": "core.errors",
    "Qam": "core.qam",
    "RayleighChannel": "core.channels",
    "Remote": "flowgraphs.remote",
    "RunFailed": "flowgraphs.result",
    "RunInterrupted": "flowgraphs.result",
    "design": "flowgraphs.design",
    "figures": "cli.plots.experiments",
    "hw_check": "flowgraphs.hardware.check",
    "hw_list": "flowgraphs.hardware.profile",
    "load_scenario": "flowgraphs.scenario",
    "make_keys": "flowgraphs.runtime.keys",
    "make_law": "core.laws",
    "monitor": "cli.monitor.attach",
    "node": "flowgraphs.node",
    "replay": "flowgraphs.waveform.replay",
    "run": "flowgraphs.run",
    "sweep": "cli.plots.experiments",
}
__all__ = [
    "FixedChannel",
    "Graph",
    "InputError",
    "LinkError",
    "Qam",
    "RayleighChannel",
    "Remote",
    "RunFailed",
    "RunInterrupted",
    "design",
    "figures",
    "hw_check",
    "hw_list",
    "load_scenario",
    "make_keys",
    "make_law",
    "monitor",
    "node",
    "replay",
    "run",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
