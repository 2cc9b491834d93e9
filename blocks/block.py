"""The base class of streaming blocks, and their ports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from .frame import Kind, Span


@dataclass(frozen=True)
class Port:
    """One end of a connection: `block.name`."""

    block: "Block"
    name: str
    kind: Kind
    is_input: bool

    def __str__(self) -> str:
        return f"{type(self.block).__name__}.{self.name}"


class _PortDeclaration:
    def __init__(self, kind: Kind) -> None:
        self.kind = kind

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: "Block", owner: type) -> Port:
        return Port(block, self.name, self.kind, isinstance(self, Input))


class Input(_PortDeclaration):
    """Declares an input. `process` takes the inputs in the order of their declaration."""


class Output(_PortDeclaration):
    """Declares an output. `process` returns one array, or a tuple in order of declaration."""


class Block:
    """One step of a flowgraph.

    Declare ports as class attributes and write `process(self, span, *inputs)`. It is called
    once a frame, in order, and must not write to its inputs: other blocks read them too.
    """

    process: Callable[..., Any]
    _declarations: ClassVar[dict[str, _PortDeclaration]] = {}

    def __init_subclass__(cls) -> None:
        own = {name: v for name, v in vars(cls).items() if isinstance(v, _PortDeclaration)}
        cls._declarations = cls._declarations | own

    @property
    def inputs(self) -> list[Port]:
        return [getattr(self, n) for n, v in self._declarations.items() if isinstance(v, Input)]

    @property
    def outputs(self) -> list[Port]:
        return [getattr(self, n) for n, v in self._declarations.items() if isinstance(v, Output)]

    def open(self) -> None:
        """Acquire files or sockets. Called in the block's own process, before the first frame."""

    def skip(self, span: Span) -> None:
        """Called in place of `process` when an input's frame was lost on the way."""

    def close(self) -> None:
        """Release what `open` acquired. Called however the run ends."""

    def report(self) -> Any:
        """What `Graph.run` returns for this block: anything that JSON can hold."""
        return None

    def __call__(self, *inputs: ArrayLike, start: int = 0, symbols: int | None = None) -> Any:
        """Process arrays with no graph. Give `symbols` when no input has an item a symbol."""
        ports = self.inputs
        if len(inputs) != len(ports):
            names = ", ".join(port.name for port in ports) or "none"
            raise InputError(f"{type(self).__name__} takes these inputs: {names}")
        arrays = [np.ascontiguousarray(x, p.kind.dtype) for x, p in zip(inputs, ports, strict=True)]
        shapes = {x.shape for x, p in zip(arrays, ports, strict=True) if p.kind.per_symbol}
        if symbols is not None:
            shapes.add((symbols,))
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise InputError(f"{type(self).__name__} needs flat inputs of one length, or symbols=")
        return self.process(Span(start, shape[0]), *arrays)
