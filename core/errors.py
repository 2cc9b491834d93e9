"""The two ways that Relayveil fails. Each message is one line that names the cause."""


class InputError(ValueError):
    """A setting, file or wiring that cannot be used. The command line exits with 2."""


class LinkError(RuntimeError):
    """A failure while running. The command line exits with 1."""
