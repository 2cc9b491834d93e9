"""Output files: nothing is overwritten, and a full disk leaves what was whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..core.errors import InputError, writing

if TYPE_CHECKING:
    from ..plots.pictures import Picture

PathName = str | os.PathLike[str]


class Files(NamedTuple):
    """Where a run's file and its two copies are."""

    send: Path | None = None
    received: Path | None = None
    overheard: Path | None = None

    def pictures(self, relay: str | None = None) -> "list[Picture]":
        """All three as they are now, or nothing unless a picture was sent. `relay` overheard it."""
        if self.send is None:
            return []
        from ..plots.pictures import is_picture, load_pictures

        overheard = f"Overheard by the {relay} relay" if relay else "Overheard"
        copies = {"Received": self.received, overheard: self.overheard}
        return load_pictures(self.send, copies) if is_picture(self.send) else []


def as_path(name: PathName | None) -> Path | None:
    return None if name is None else Path(name)


def check_new_files(**paths: Path | None) -> None:
    """Refuse outputs that exist, coincide or cannot be made, before anything runs."""
    seen: dict[Path, str] = {}
    for setting, path in paths.items():
        if path is None:
            continue
        if os.path.lexists(path):
            raise InputError(f"{setting}: {path} exists, and is never overwritten")
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"{setting}: {path.parent} is not a folder that can be written to")
        if (other := seen.setdefault(path.resolve(), setting)) != setting:
            raise InputError(f"{other} and {setting} name the same file")


@contextmanager
def removing_new_folders(folder: Path) -> Iterator[None]:
    """If the work fails, the folders on this path that it made and left empty are removed."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def removed_if_refused(path: Path) -> Iterator[None]:
    """For a file that was just made. It goes if the work is refused, or fails with it empty."""
    try:
        yield
    except BaseException as error:
        with suppress(OSError):
            if isinstance(error, InputError) or not path.stat().st_size:
                path.unlink()
        raise


def write_new(path: Path, content: bytes) -> bool:
    """The file appears whole or not at all. False if one is already there: it is left as it is."""
    if os.path.lexists(path):
        return False
    draft = path.with_name(f".{path.name}.part")
    try:
        with writing(path):
            draft.unlink(missing_ok=True)
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.rename(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    return True


def append_whole(file: FileIO, lines: bytes) -> None:
    """Add all of these lines, or none."""
    size, rest = file.seek(0, os.SEEK_END), memoryview(lines)
    with writing(Path(str(file.name))):
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(size)
            raise
