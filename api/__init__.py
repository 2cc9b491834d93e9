"""Relayveil: artificial noise against an untrusted relay.

The names here, and those that `relayveil.blocks` exports, are the public API. They load on
first use, so that `relayveil --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.channels.base import ChannelModel
    from .core.channels.fading import NakagamiChannel, RayleighChannel, RicianChannel
    from .core.channels.fixed import FixedChannel
    from .core.detectors.base import Detector
    from .core.errors import InputError, LinkError
    from .core.laws.built_in import make_law
    from .core.laws.discrete import DiscreteLaw
    from .core.laws.sampled import SampledLaw
    from .core.qam import Qam
    from .flowgraphs.config.loading import load_scenario
    from .flowgraphs.design import design
    from .flowgraphs.figures.writer import figures
    from .flowgraphs.graph import Graph
    from .flowgraphs.hardware.bring_up.trial import hw_test
    from .flowgraphs.hardware.check import hw_check
    from .flowgraphs.hardware.profile import hw_list
    from .flowgraphs.node import node
    from .flowgraphs.remote import Remote
    from .flowgraphs.replay import replay
    from .flowgraphs.results.result import RunFailed, RunInterrupted
    from .flowgraphs.run import run
    from .flowgraphs.runtime.keys import make_keys
    from .flowgraphs.sweep.sweep import sweep
    from .monitoring.attach import monitor

__version__ = "0.2.1"

_HOMES = {
    "ChannelModel": "core.channels.base",
    "Detector": "core.detectors.base",
    "DiscreteLaw": "core.laws.discrete",
    "FixedChannel": "core.channels.fixed",
    "Graph": "flowgraphs.graph",
    "InputError": "core.errors",
    "LinkError": "core.errors",
    "NakagamiChannel": "core.channels.fading",
    "Qam": "core.qam",
    "RayleighChannel": "core.channels.fading",
    "Remote": "flowgraphs.remote",
    "RicianChannel": "core.channels.fading",
    "RunFailed": "flowgraphs.results.result",
    "RunInterrupted": "flowgraphs.results.result",
    "SampledLaw": "core.laws.sampled",
    "design": "flowgraphs.design",
    "figures": "flowgraphs.figures.writer",
    "hw_check": "flowgraphs.hardware.check",
    "hw_list": "flowgraphs.hardware.profile",
    "hw_test": "flowgraphs.hardware.bring_up.trial",
    "load_scenario": "flowgraphs.config.loading",
    "make_keys": "flowgraphs.runtime.keys",
    "make_law": "core.laws.built_in",
    "monitor": "monitoring.attach",
    "node": "flowgraphs.node",
    "replay": "flowgraphs.replay",
    "run": "flowgraphs.run",
    "sweep": "flowgraphs.sweep.sweep",
}
__all__ = [
    "ChannelModel",
    "Detector",
    "DiscreteLaw",
    "FixedChannel",
    "Graph",
    "InputError",
    "LinkError",
    "NakagamiChannel",
    "Qam",
    "RayleighChannel",
    "Remote",
    "RicianChannel",
    "RunFailed",
    "RunInterrupted",
    "SampledLaw",
    "design",
    "figures",
    "hw_check",
    "hw_list",
    "hw_test",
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
