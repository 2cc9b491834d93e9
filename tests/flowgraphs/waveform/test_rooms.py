"""The link on imperfect radios among echoes, judged by the air's truth."""

import math

import numpy as np
import pytest

import relayveil
from relayveil.blocks.phy import an_shaper, slot_reader
from relayveil.blocks.phy.estimator import LinkEstimator
from relayveil.cli.summary import print_result
from relayveil.core.theory.error_rates import snr_for_ser
from relayveil.flowgraphs.config.scenario import Scenario
from relayveil.flowgraphs.hardware.profile import load_profile
from relayveil.flowgraphs.links.waveform.audit import audit, true_cancellation_db
from relayveil.flowgraphs.links.waveform.setup import make_plan
from relayveil.flowgraphs.links.waveform.stepped import SteppedLink
from relayveil.monitoring import readouts
from relayveil.monitoring.history import History
from relayveil.monitoring.layout import Scene

TYPICAL, HARSH, SHARED = "virtual-typical", "virtual-harsh", "virtual-shared-clock"
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 4))]


def scenario(**settings):
    return Scenario.parse({"seed": 1, "symbols": 48_000} | settings)


def with_taps(**taps):
    table = load_profile(SHARED).model_dump()
    return type(load_profile(SHARED)).parse(table | {"air": table["air"] | taps})


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("hw", "level_db", "loss_db", "ser"), [(TYPICAL, 0.5, 0.5, 0.03), (HARSH, 1, 2, 0.05)]
)
def test_the_link_holds_and_its_levels_are_true(hw, level_db, loss_db, ser, seed):
    run = audit(scenario(seed=seed), load_profile(hw))
    assert (run.frames_lost, run.law) == (0, "two-point")
    assert not any(run.link.air.clipped.values())
    assert run.true_snr_db == pytest.approx(20, abs=0.1)
    assert run.reported_snr_db == pytest.approx(run.true_snr_db, abs=level_db)
    assert run.reported_anr_db == pytest.approx(run.true_anr_db, abs=level_db)
    assert run.true_anr_db == pytest.approx(16, abs=level_db)
    assert run.destination_loss_db < loss_db
    assert run.relay_ser == pytest.approx(run.true_relay_theory, abs=ser)
    assert audit(scenario(seed=seed, law="none"), load_profile(hw)).relay_loss_db < loss_db


@pytest.mark.slow
def test_a_fast_link_that_measures_in_few_frames_is_as_true():
    table = load_profile(TYPICAL).model_dump() | {"sample_rate_hz": 8e6, "latency_ms": 2}
    run = audit(scenario(symbols=480_000), type(load_profile(TYPICAL)).parse(table))
    assert (run.frames_lost, run.law) == (0, "two-point")
    assert run.reported_snr_db == pytest.approx(run.true_snr_db, abs=0.5)
    assert run.reported_anr_db == pytest.approx(run.true_anr_db, abs=0.5)
    assert run.true_anr_db == pytest.approx(16, abs=0.5) and run.destination_loss_db < 0.5
    assert run.relay_ser == pytest.approx(run.true_relay_theory, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("hw", "depth_db"), [(TYPICAL, 37), (HARSH, 29)])
def test_loud_an_is_cancelled_and_the_report_does_not_flatter(hw, depth_db, seed):
    loud = scenario(seed=seed, anr_db=28, relay_snr_db=40, symbols=160_000)
    run = audit(loud, load_profile(hw))
    at_input, _ = true_cancellation_db(loud, load_profile(hw), run)
    assert run.frames_lost == 0 and at_input > depth_db
    assert run.link.source.score.sums[-1].cancellation_db < at_input


@pytest.mark.parametrize(
    ("hw", "ppm"),
    [
        (HARSH, 0.12),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(HARSH, 0.25), (TYPICAL, 0.18)]),
    ],
)
def test_leaks_about_one_cycle_a_slot_apart_are_removed(hw, ppm):
    table = load_profile(hw).model_dump()
    table["source"]["offset_ppm"], table["destination"]["offset_ppm"] = ppm, -ppm
    run = audit(scenario(), type(load_profile(hw)).parse(table))
    assert run.true_anr_db == pytest.approx(16, abs=0.5)
    assert run.reported_snr_db == pytest.approx(run.true_snr_db, abs=0.5)
    assert run.destination_loss_db < 2
    assert run.relay_ser == pytest.approx(run.true_relay_theory, abs=0.03)


def test_leaks_as_strong_as_the_message_do_not_hide_the_header():
    table = load_profile("virtual-free-running").model_dump()
    for role in ("source", "relay", "destination"):
        table[role]["leak_dbfs"] = -15
    run = audit(scenario(), type(load_profile(SHARED)).parse(table))
    assert run.frames_lost == 0 and run.destination_loss_db < 0.5


def test_an_far_above_the_message_is_not_taken_for_a_leak():
    loud = scenario(anr_db=52, relay_snr_db=62)
    run = audit(loud, load_profile("virtual-free-running"))
    assert run.link.destination.synchroniser.corrector.leaks.found.present
    assert run.frames_lost == 0


def test_no_gain_of_the_air_is_in_the_nodes_plan():
    plans = [
        make_plan(scenario(snr_db=20, h=h, relay_snr_db=relay_snr_db), load_profile(hw))
        for hw, h, relay_snr_db in ((SHARED, 1, 30), (HARSH, "0.3j", 41))
    ]
    assert vars(plans[0]) | {"qam": None} == vars(plans[1]) | {"qam": None}
    assert plans[0].an_scale is None


@pytest.mark.parametrize("seed", SEEDS)
def test_noise_that_cannot_be_measured_gives_more_an(seed):
    weak = scenario(seed=seed, order=4, snr_db=35, relay_snr_db=18)
    run = audit(weak, load_profile(SHARED))
    sums = run.link.source.score.sums[-1]
    assert sums.unmeasured_frames == sums.frames
    assert run.true_anr_db > 16 and run.reported_snr_db < run.true_snr_db


def test_soft_samples_come_with_their_true_error_power():
    profile, powers = load_profile(HARSH), []
    link = SteppedLink.of(scenario(order=64, law="gaussian", anr_db=20), profile)

    def keep(sent, relay, report):
        error = report.cleaned - link.source.score._qam.modulate(sent)
        powers.append((report.error_power, np.mean(np.abs(error) ** 2)))

    link.source.score.on_frame = keep
    link.run(200)
    assert 10 * math.log10(np.divide(*np.mean(powers, axis=0))) == pytest.approx(0, abs=0.5)


def test_an_that_cannot_be_shaped_falls_back_and_says_so():
    run = audit(scenario(), with_taps(destination_taps=[1, 0, 1]))
    assert run.law == "gaussian" and "cannot be shaped" in run.link.source.score.latest.fallback


def test_the_aware_relay_nulls_an_that_arrives_differently(monkeypatch):
    profile = with_taps(
        source_taps=[1, "0.3j", 0, 0.1], destination_taps=[1, "0.2-0.2j", "0.1+0.05j"]
    )
    aware = scenario(law="gaussian", anr_db=20, relay="aware", order=4)
    shaped = audit(aware, profile)
    monkeypatch.setattr(an_shaper, "mismatch", lambda *responses: 1.0)  # no filter seems to help
    nulling = audit(aware, profile)
    monkeypatch.setattr(slot_reader, "_LEAST_MISMATCH", 1.0)
    plain = audit(aware, profile)
    assert shaped.relay_ser == pytest.approx(relayveil.design(aware).ser_aware, abs=0.015)
    assert nulling.relay_ser < min(plain.relay_ser, shaped.relay_ser) - 0.03
    bounds_db = [
        10 * math.log10(r.link.source.score.sums[-1].most_relay_sinr) for r in (shaped, nulling)
    ]
    # Matched AN leaves 0 dB. These taps leave 15 dB, less what aligning the two in time gives back.
    assert 0 < bounds_db[0] < 3 and 12 < bounds_db[1] < 16


def test_the_report_names_each_fault_and_theory_meets_the_counts():
    result = relayveil.run(hw=HARSH, seed=1, symbols=80_000, transport="local")
    status = result.waveform
    assert status["alarm"] is None and not status["levels_are_bounds"]
    assert any("sequence detector" in note for note in result.notes)
    assert status["echo_loss_db"] == pytest.approx(3.3, abs=0.4)
    qam = result.scenario.make_qam()
    loss = snr_for_ser(qam, result.destination.theory) / snr_for_ser(qam, result.destination.ser)
    assert status["loss_db"] == pytest.approx(10 * math.log10(loss), abs=0.1)
    assert status["loss_db"] < 1 and 0.5 < status["delay_spread_symbols"] < 1.5
    assert status["distortion_db"] < status["image_db"] < status["leak_db"] < 0
    assert result.relay.ser == pytest.approx(result.relay.theory, abs=0.015)


def test_a_relay_that_beats_the_design_is_said_first(monkeypatch, capsys):
    update, snapshots = LinkEstimator._update, []

    def deceived(estimator):  # as if something else had been taken for the relay's noise
        update(estimator)
        estimator.digital_g *= 5

    monkeypatch.setattr(LinkEstimator, "_update", deceived)
    settings = {"symbols": 32_000, "transport": "local", "on_snapshot": snapshots.append}
    result = relayveil.run(hw=SHARED, seed=1, **settings)
    assert result.relay.ser < 0.2 and "clearly better" in result.notes[0]
    print_result(result, as_json=False)
    assert capsys.readouterr().out.startswith(result.notes[0])
    history = History(snapshots[-1])
    assert readouts.as_text(Scene(history, ""))[0] == result.notes[0]
