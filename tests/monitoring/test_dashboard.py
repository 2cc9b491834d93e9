import itertools
import math

import numpy as np
import pytest
from matplotlib.text import Text
from telemetry_rigs import epoch, snapshot

from relayveil import load_scenario
from relayveil.flowgraphs.results.law_shape import shape_of
from relayveil.flowgraphs.results.prediction import predict
from relayveil.flowgraphs.results.telemetry import LawRow, Prediction
from relayveil.monitoring import readouts
from relayveil.monitoring.dashboard import Dashboard
from relayveil.monitoring.history import History
from relayveil.monitoring.layout import Scene
from relayveil.monitoring.still import scene_of
from relayveil.plots import style

RADIOS = {
    "locked": True,
    "phase_error_deg": 103.25,
    "cancellation_db": 37.0,
    "overflows": 123_456_789,
    "measured_snr_db": -100.0,
    "measured_anr_db": -100.0,
    "sample_rate_hz": 2e7,
    "spectrum_db": list(np.linspace(-130, -20, 128)),
}


@pytest.fixture(autouse=True)
def _styled():
    with style.styled():
        yield


def with_theory(counted, prediction):
    return counted.model_copy(update={"prediction": prediction})


def drawn_lines(dashboard, **properties):
    """The heights of the lines with these properties on the log plot."""
    (axes,) = [axes for axes in dashboard.figure.axes if axes.get_yscale() == "log"]
    lines = [
        line
        for line in axes.lines
        if all(getattr(line, f"get_{name}")() == value for name, value in properties.items())
    ]
    return [y for line in lines for y in line.get_ydata() if not math.isnan(y)]


def test_it_shows_the_worked_example_and_draws_no_errors_as_a_bound():
    scenario = load_scenario(anr_db=6)
    counted = with_theory(epoch(1000, anr_db=6, destination_ser=0), predict(scenario))
    shape = shape_of(scenario.make_law(), 0.6 + 0.8j, 1 + 0j)
    scene = scene_of(History(snapshot(1, [counted], law_shape=shape)))
    dashboard = Dashboard()
    dashboard.paint(scene)

    bound = pytest.approx(1 - 0.025 ** (1 / 1000))
    assert drawn_lines(dashboard, color=style.DESTINATION, marker=style.BOUND_MARKER) == [bound]
    assert drawn_lines(dashboard, color=style.DESTINATION, marker="s") == []
    assert drawn_lines(dashboard, color=style.RELAY) == [0.75]
    assert set(drawn_lines(dashboard, linestyle=":")) == {15 / 16}
    assert max(drawn_lines(dashboard, color=style.INK)) == pytest.approx(0.1694, abs=1e-4)
    assert readouts.error_rows(scene)[0] == ("SER", "0.75000", "< 3.682e-03")
    # x2 = 13.7263 with probability P/x2, and the key is atan(0.8/0.6).
    assert readouts.law_rows(scene)[1:3] == [("0", "-", "0.710"), ("13.73", "0°", "0.290")]
    assert readouts.channel_rows(scene)[-1][1] == "53.1°"
    assert 0 < scene.theory.ser_aware < 0.1694
    assert drawn_lines(dashboard, color=style.GREEN) == [scene.theory.ser_aware] * 2


def test_painting_only_what_changed_gives_the_pixels_of_a_full_draw():
    history, dashboard = History(snapshot(0.5, [epoch(10)], waveform=RADIOS)), Dashboard()
    dashboard.paint(Scene(history, "A long status, which must leave no trace"))
    first = dashboard.painter.pixels.copy()
    epochs = [epoch(10**7), epoch(10**8, "constant", -20, destination_ser=0)]
    wide = {name: [(900, -900)] for name in ("relay", "before_cancelling", "after_cancelling")}
    epochs[1] = with_theory(epochs[1], Prediction(relay_ser=0.5, advice="Advice."))
    shape = shape_of(load_scenario(law="constant", anr_db=-20).make_law(), 1 + 0j, 1 + 0j)
    for seconds in (9, 9.1):
        radios = RADIOS | {"spectrum_db": [-3, -5]}
        history.add(
            snapshot(seconds, epochs, waveform=radios, constellations=wide, law_shape=shape)
        )
    scene = Scene(history, "Short")

    dashboard.paint(scene, in_full=True)
    patched = dashboard.painter.pixels.copy()
    dashboard.painter.invalidate()
    dashboard.paint(scene, in_full=True)
    assert (patched != first).any()
    assert np.array_equal(patched, dashboard.painter.pixels)


@pytest.mark.parametrize("waveform", [None, RADIOS], ids=["emulated", "waveform"])
def test_the_longest_texts_do_not_overlap_and_stay_text(waveform):
    scenario = {"order": 4096, "channel": "rayleigh", "snr_db": -99.25, "hw": "a-profile-" * 9}
    epochs = [epoch(10**14, "two-point", -99.75 + n, destination_ser=0) for n in range(12)]
    notes = [r"$\not{a formula$", "Many words. " * 90]
    theory = Prediction(relay_ser=1e-200, destination_ser=1e-200, ser_aware=0.5, leak_bits=11.5)
    epochs[-1] = with_theory(epochs[-1], theory).model_copy(update={"law": "a.py:" + "Long" * 20})
    rows = [LawRow(power=1.2345e8 * n, angle_deg=321.5, probability=0.1) for n in range(10)]
    shape = shape_of(load_scenario(anr_db=80).make_law(), 1e-5 + 0j, -1e5 - 1j)
    fields = {
        "waveform": waveform,
        "notes": notes,
        "law_shape": shape.model_copy(update={"rows": rows}),
    }
    history = History(snapshot(4000, epochs, scenario, **fields))
    dashboard = Dashboard()
    status = "A new run has started. Running for 40000 s, file 100%"
    dashboard.paint(Scene(history, status))

    figure = dashboard.figure
    texts = [*figure.texts, *figure.legends[0].get_texts()]
    for axes in figure.axes:
        assert axes.get_ylabel()
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            texts += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
    boxes = {t: Text.get_window_extent(t) for t in texts if t.get_text() and t.get_visible()}
    assert any(notes[0] in text.get_text() for text in boxes)
    for text, box in boxes.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for one, other in itertools.combinations(boxes, 2):
        assert not boxes[one].fully_overlaps(boxes[other]), (one, other)
