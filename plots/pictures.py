"""A picture as it was sent, received and overheard."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from PIL import Image, ImageFile

from ..core.arrays import Array
from .drawing import ResultFigure
from .style import GREY, styled

_MOST_BYTES = 1 << 26
_BLANK = "#eeeeee"
_JPEG_SCAN, _JPEG_SCAN_HEADER_BYTES = b"\xff\xda", 14
_TIFF_OFFSETS, _TIFF_SIZES = 273, 279  # the tags of its strips


class Picture(NamedTuple):
    title: str
    caption: str
    pixels: Array | None  # rows of RGB
    aspect: float  # the sent picture's height over its width


def is_picture(path: Path) -> bool:
    """Whether this is a picture that is small enough to show."""
    try:
        return path.is_file() and path.stat().st_size <= _MOST_BYTES and _opens(path)
    except OSError:
        return False


def _opens(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="error"), Image.open(path) as image:
            return image.format != "EPS"  # which would be run as a program
    except (ValueError, SyntaxError, Warning, Image.DecompressionBombError):
        return False


def load_pictures(sent: Path, copies: Mapping[str, Path | None]) -> list[Picture]:
    """The picture and its copies, by title. Each copy is read with the sent file's header."""
    original = sent.read_bytes()
    start, end, is_raw = _pixel_bytes(original)
    with Image.open(io.BytesIO(original)) as image:
        aspect = image.height / image.width
    pictures = [Picture("Sent", f"{len(original):,} bytes", _decoded(original), aspect)]
    for title, path in copies.items():
        if path is None or not path.is_file():
            pictures.append(Picture(title, "no file was written", None, aspect))
            continue
        copy = path.read_bytes()[: len(original)]
        differences = np.frombuffer(copy, np.uint8) ^ np.frombuffer(original, np.uint8, len(copy))
        wrong = int(np.bitwise_count(differences).sum())
        caption = _describe_errors(wrong, 8 * len(copy))
        if len(copy) < len(original):
            caption = f"the first {len(copy):,} bytes, {caption}"
        pixels = _decoded(original[:start] + copy.ljust(end, b"\0")[start:end] + original[end:])
        if wrong and not is_raw:  # or a blank would pass for secrecy
            caption += "\nCompressed, so shown only as far as it decodes"
        pictures.append(Picture(title, caption, pixels, aspect))
    return pictures


def _describe_errors(wrong_bits: int, bits: int) -> str:
    if not wrong_bits:
        return "intact"
    if wrong_bits < bits / 1000:
        return f"{wrong_bits:,} bit{'s' * (wrong_bits > 1)} wrong"
    return f"{100 * wrong_bits / bits:.3g}% of bits wrong"


def _pixel_bytes(data: bytes) -> tuple[int, int, bool]:
    """Where the pixels lie in a file, and whether they are uncompressed. The rest is its header."""
    with Image.open(io.BytesIO(data)) as image:
        start = min((tile[2] for tile in image.tile), default=0)
        is_raw = {tile[0] for tile in image.tile} == {"raw"}
        if image.format == "JPEG":  # a thumbnail's scan comes before the picture's own
            start = data.rfind(_JPEG_SCAN) + _JPEG_SCAN_HEADER_BYTES
        tags = getattr(image, "tag_v2", {})
        if _TIFF_OFFSETS in tags and _TIFF_SIZES in tags:
            return (
                min(tags[_TIFF_OFFSETS]),
                max(tags[_TIFF_OFFSETS]) + tags[_TIFF_SIZES][-1],
                is_raw,
            )
    return start, len(data), is_raw


def _decoded(data: bytes) -> Array | None:
    """A compressed picture is decoded as far as it goes."""
    was_lenient, ImageFile.LOAD_TRUNCATED_IMAGES = ImageFile.LOAD_TRUNCATED_IMAGES, True
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data)) as image:
            return np.asarray(image.convert("RGB"))
    except Exception:  # damaged data can fail a decoder in any way
        return None
    finally:
        ImageFile.LOAD_TRUNCATED_IMAGES = was_lenient


def draw_picture(axes: Axes, picture: Picture) -> None:
    if picture.pixels is not None:
        axes.imshow(picture.pixels, interpolation="nearest")  # smoothing would hide the errors
    else:
        axes.set(box_aspect=picture.aspect, facecolor=_BLANK)
        axes.text(0.5, 0.5, "nothing to show", color=GREY, ha="center", va="center")
    axes.set(title=picture.title, xticks=[], yticks=[])
    axes.set_xlabel(picture.caption, color=GREY, fontsize=8)
    axes.spines[:].set_visible(False)


def pictures_figure(rows: Mapping[str, Sequence[Picture]]) -> ResultFigure:
    """A row of pictures under each label."""
    with styled():
        figure = ResultFigure(figsize=(9.6, 2.7 * len(rows)), layout="constrained")
        columns = max(map(len, rows.values()))
        grid = figure.subplots(len(rows), columns, squeeze=False)
        for (label, pictures), row in zip(rows.items(), grid, strict=True):
            for axes, picture in zip(row, pictures, strict=False):
                draw_picture(axes, picture)
            row[0].set_ylabel(label, weight="bold")
    return figure
