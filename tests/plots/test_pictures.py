import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import relayveil as command
from PIL import Image

import relayveil
from relayveil.plots.pictures import is_picture, load_pictures, pictures_figure

PIXELS = np.random.default_rng(1).integers(0, 256, (30, 40, 3), np.uint8)


def saved(folder, kind):
    Image.fromarray(PIXELS).save(path := folder / f"sent.{kind}")
    return path


@pytest.mark.parametrize("kind", ["bmp", "ppm", "tiff"])
def test_a_copy_is_shown_pixel_for_pixel_though_its_header_is_damaged(tmp_path, kind):
    sent, copy = saved(tmp_path, kind), tmp_path / "copy"
    (np.fromfile(sent, np.uint8) ^ 0x81).tofile(copy)
    assert not is_picture(copy)
    first, damaged, missing = load_pictures(sent, {"Received": copy, "Overheard": None})
    assert (first.pixels == PIXELS).all() and (damaged.pixels == PIXELS ^ 0x81).all()
    assert (damaged.caption, missing.pixels) == ("25% of bits wrong", None)


@pytest.mark.parametrize("kind", ["png", "jpg", "gif", "webp"])
def test_a_compressed_copy_is_shown_as_far_as_it_decodes(tmp_path, kind):
    sent = saved(tmp_path, kind)
    data = sent.read_bytes()
    contents = {"header": b"xx" + data[2:], "noise": PIXELS.tobytes() * 2, "empty": b""}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    first, header, *others = load_pictures(sent, {name: tmp_path / name for name in contents})
    assert "Compressed" in header.caption and "Compressed" not in first.caption
    assert kind == "webp" or (header.pixels == first.pixels).all()
    assert not any(np.array_equal(other.pixels, first.pixels) for other in others)


def test_a_copy_that_does_not_decode_keeps_its_place_and_its_count(tmp_path):
    sent, copy = saved(tmp_path, "webp"), tmp_path / "copy"
    copy.write_bytes(b"S" + sent.read_bytes()[1:])  # for the R of RIFF
    figure = pictures_figure({"": load_pictures(sent, {"Received": copy})})
    figure.draw_without_rendering()
    shown, blank = figure.axes
    assert not blank.images and blank.texts and blank.get_xlabel().startswith("1 bit wrong")
    assert blank.bbox.size == pytest.approx(shown.bbox.size, abs=1)


@pytest.mark.parametrize(("protect", "relay"), [("none", "unaware"), ("code", "aware")])
def test_the_overheard_picture_names_its_relay(tmp_path, protect, relay):
    files = {"send": saved(tmp_path, "bmp"), "overheard": tmp_path / "overheard"}
    result = relayveil.run(protect=protect, transport="local", **files)
    assert result.plot().axes[2].get_title() == f"Overheard by the {relay} relay"


def test_a_result_plots_the_picture_that_it_sent(tmp_path):
    files = {name: tmp_path / name for name in ("received", "overheard")}
    result = relayveil.run(send=saved(tmp_path, "bmp"), protect="secret", **files)
    sent, received, overheard = (axes.images[0].get_array() for axes in result.plot().axes)
    assert (sent == PIXELS).all() and (received == PIXELS).all()
    assert (overheard == PIXELS).mean() < 0.02
    assert not result.plot(y="leak_bits").axes[0].images
    assert not relayveil.run(send=__file__, transport="local").plot().axes[0].images


@pytest.mark.slow
def test_a_saved_plot_has_the_pictures_and_leaves_no_copy(tmp_path):
    flags = "--send", saved(tmp_path, "bmp"), "--save-plot", "run.svg"
    assert command("run", *flags, "--protect", "code", cwd=tmp_path).returncode == 0
    assert (tmp_path / "run.svg").read_text().count("<image") == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.svg", "sent.bmp"]


@pytest.mark.slow
def test_the_readmes_picture_is_drawn_by_its_script(tmp_path):
    script = Path(__file__).parents[2] / "examples" / "picture.py"
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    assert re.findall(r"intact=(\w+)", printed) == ["False", "True"]
    assert is_picture(tmp_path / "delivery.png")
