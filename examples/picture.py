"""Draws a picture, and sends it unprotected and then in secret. Writes delivery.png."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import relayveil
from relayveil.plots.pictures import pictures_figure


def draw_mast(path):
    picture = Image.new("RGB", (360, 240), "white")
    pen = ImageDraw.Draw(picture)
    pen.ellipse((285, 20, 335, 70), "orange")
    x = np.arange(361)
    hills = zip(x.tolist(), (175 + 14 * np.sin(x / 40)).tolist(), strict=True)
    pen.polygon([*hills, (360, 240), (0, 240)], "green")
    pen.polygon([(80, 60), (58, 192), (102, 192)], "black")
    for radius in (18, 34, 50):
        for angle in (-45, 135):
            box = 80 - radius, 60 - radius, 80 + radius, 60 + radius
            pen.arc(box, angle, angle + 90, "red", 6)
    font = ImageFont.load_default(38)
    pen.text((145, 76), "MEET AT\nNOON", "blue", font, stroke_width=1)
    picture.save(path)


with tempfile.TemporaryDirectory() as folder:
    draw_mast(sent := Path(folder, "mast.bmp"))
    rows = {}
    for protect, relay in (("none", "unaware"), ("secret", "aware")):
        files = {name: Path(folder, f"{protect}-{name}") for name in ("received", "overheard")}
        result = relayveil.run(send=sent, protect=protect, relay=relay, **files)
        print(f"{protect}: the relay's SER is {result.relay.ser:.2f}; {result.delivery}")
        rows[f"--protect {protect}"] = result.files.pictures(relay)
    pictures_figure(rows).savefig("delivery.png", dpi=125)
