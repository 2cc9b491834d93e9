"""What each frame of a secret is charged, against what the virtual air really gave the relay."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from relay_truth import RelayAntenna

import relayveil
from relayveil.blocks.phy.relay_bound import payload_bound
from relayveil.core.phy.layout import FRAME_SAMPLES, PAYLOAD_SYMBOLS
from relayveil.core.phy.pulse import pulse_spectrum
from relayveil.core.privacy.bound import excess_bits, sibson_bits
from relayveil.flowgraphs.hardware.profile import load_profile
from relayveil.flowgraphs.links.waveform.setup import make_air, make_plan
from relayveil.flowgraphs.links.waveform.stepped import SteppedLink

slow = pytest.mark.slow
CHANGE_FRAME = 100  # about fifty payloads have gone by then


class Bench:
    """A link with a probe on the relay's antenna. A test may change the air between frames."""

    def __init__(self, payloads, hw="virtual-typical", **settings):
        settings = {"protect": "secret", "anr_db": 20, "seed": 1} | settings
        scenario = relayveil.load_scenario(hw=hw, symbols=payloads * PAYLOAD_SYMBOLS, **settings)
        profile, self._scenario, self.frames = load_profile(hw), scenario, []
        self.air = make_air(scenario, profile)
        self.link = SteppedLink(scenario, make_plan(scenario, profile), self.air, True)
        self._antenna, self._first_taps = RelayAntenna(self.air, profile), dict(self.air._taps)
        self.link.source.score.on_frame = lambda sent, _, report: self.frames.append((sent, report))

    def finish(self):
        self.link.run(2000)
        assert self.link.source.finished

    def add_echo(self, role, echo, delay_samples):
        taps = np.r_[1, np.zeros(delay_samples - 1), echo] / math.hypot(1, abs(echo))
        self.air._taps[role] = np.convolve(self._first_taps[role], taps).astype(np.complex64)

    def add_interference(self, role, over_noise_db, frames):
        hear, rng = self.air._hear, np.random.default_rng(1)
        rms = self.air.levels.rx_noise_rms[role] * 10 ** (over_noise_db / 20)

        def interfered(listener, start, end):
            heard = hear(listener, start, end)
            if listener == role and start // FRAME_SAMPLES in frames:
                heard = heard + rng.normal(0, rms / 2**0.5, 2 * heard.size).view(complex)
            return heard.astype(np.complex64)

        self.air._hear = interfered

    def true_sinrs(self, sent, report, advantage=10**0.6):
        qam = self._scenario.make_qam()
        message, an = qam.modulate(sent), report.an / 10 ** (self._scenario.anr_db / 20)
        return self._antenna.sinrs(report.frame, message / qam.energy**0.5, an, advantage)

    def checked_charges(self, first_frame=0):
        """Each payload's Iα at the least exponent, in bits a symbol. None is under the truth."""
        charges = []
        for sent, report in (each for each in self.frames if each[1].frame >= first_frame):
            if report.relay_levels is None:
                charges.append(math.inf)
                continue
            sinrs = self.true_sinrs(sent, report)
            excess = np.maximum(sinrs - (flat := np.median(sinrs)), 0)
            true = sibson_bits(16, flat) + excess_bits(16, excess.mean(), excess.max())
            flat, *excesses = report.relay_levels
            charged = sibson_bits(16, flat) + excess_bits(16, *excesses)
            assert (charged >= np.minimum(true, 4)).all(), report.frame
            charges.append(charged[0])
        return np.array(charges)


@dataclass(frozen=True)
class Shadow(relayveil.ChannelModel):
    """Something before the relay's antenna weakens both paths alike, and then goes away."""

    def gains(self, rng, count):
        gains = np.where(np.arange(count) < CHANGE_FRAME // 20, 0.25, 1.0)
        return gains, gains


SHADOWED = {"channel": Shadow, "coherence": 20 * PAYLOAD_SYMBOLS, "relay_snr_db": 40}


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=slow) for seed in (2, 3))])
@pytest.mark.parametrize("hw", ["virtual-typical", pytest.param("virtual-harsh", marks=slow)])
def test_each_frame_is_charged_more_than_the_air_gave_the_relay(hw, seed):
    bench = Bench(30, hw, seed=seed)
    bench.finish()
    charges = bench.checked_charges()
    assert charges.size == 30 and np.isfinite(charges).all()
    for sent, report in bench.frames:
        sinrs = bench.true_sinrs(sent, report)
        assert np.median(sinrs) == pytest.approx(1, abs=0.15)
        assert sinrs.max() > np.median(sinrs) + 0.1
        assert bench.true_sinrs(sent, report, advantage=1).max() < report.most_relay_sinr


@slow
@pytest.mark.parametrize("hw", ["virtual-shared-clock", "virtual-typical"])
def test_the_charge_follows_rayleigh_fading(hw):
    bench = Bench(200, hw, channel="rayleigh", coherence=20 * PAYLOAD_SYMBOLS)
    bench.finish()
    assert bench.checked_charges().min() < 1.5


@pytest.mark.parametrize("hw", ["virtual-typical", pytest.param("virtual-harsh", marks=slow)])
def test_the_charge_does_not_lag_the_end_of_a_fade_on_both_paths(hw):
    bench = Bench(80, hw, snr_db=26, anr_db=26, **SHADOWED)
    bench.finish()
    charges = bench.checked_charges()
    assert np.median(charges[-10:]) > np.median(charges[:10]) + 0.5


def test_the_reported_snr_does_not_lag_it_either():
    bench = Bench(100, protect="none", snr_db=26, **SHADOWED)
    bench.finish()
    (_, first), (_, last) = bench.frames[10], bench.frames[-1]
    assert 10 * math.log10(first.snr) == pytest.approx(14, abs=1)
    assert 10 * math.log10(last.snr) == pytest.approx(26, abs=1)


@pytest.mark.parametrize(
    ("hw", "role", "echo", "delay_samples"),
    [
        ("virtual-typical", "source", 0.1j, 3),
        pytest.param("virtual-typical", "destination", 0.1j, 1, marks=slow),
        pytest.param("virtual-shared-clock", "destination", 0.07, 3, marks=slow),
        pytest.param("virtual-shared-clock", "source", 0.03, 6, marks=slow),
    ],
)
def test_a_new_echo_costs_key_until_it_is_learnt(hw, role, echo, delay_samples):
    bench = Bench(130, hw)
    bench.link.run(CHANGE_FRAME)
    bench.add_echo(role, echo, delay_samples)
    bench.finish()
    charges = bench.checked_charges()
    assert charges.max() > 3 and np.median(charges[-20:]) < np.median(charges[:20]) + 0.2


@slow
@pytest.mark.parametrize("role", ["source", "destination"])
@pytest.mark.parametrize("rad_per_frame", [0.002, 0.03])
def test_the_charge_follows_an_echo_that_keeps_moving(role, rad_per_frame):
    bench = Bench(200)
    bench.link.run(CHANGE_FRAME)
    for frame in range(200):
        bench.add_echo(role, 0.2j * math.sin(rad_per_frame * frame), 3)
        bench.link.run(1)
    bench.finish()
    assert bench.checked_charges(CHANGE_FRAME).min() < 2


@slow
def test_the_charge_does_not_lag_when_interference_at_the_relay_stops():
    bench = Bench(90, snr_db=24, anr_db=24, relay_snr_db=34)
    bench.add_interference("relay", 10, range(CHANGE_FRAME))
    bench.finish()
    assert bench.checked_charges(CHANGE_FRAME + 1).min() < 3


@slow
def test_interference_at_the_destination_does_not_pass_for_the_relays_noise():
    bench = Bench(130, snr_db=24, anr_db=24, relay_snr_db=34)
    bench.add_interference("destination", 14, range(CHANGE_FRAME, 9999))
    bench.finish()
    assert bench.checked_charges(CHANGE_FRAME).size > 50
    assert 10 * math.log10(bench.link.destination._estimator.most_snr) > 24


def test_the_edges_of_a_burst_give_the_relay_no_more_than_their_own_symbols():
    """The SINRs are those of endless AN. A burst's exact information matrix has edges."""
    count, bins, snr = 96, 512, 400
    pulse = np.sqrt(pulse_spectrum(bins) * 2 / pulse_spectrum(bins).mean() / 2)
    message, an = (pulse * np.fft.fft(taps, bins) for taps in ([1, 0.1j], [1, 0.07 - 0.07j]))
    shifts = np.exp(-4j * math.pi * np.outer(np.arange(bins), np.arange(bins // 2)) / bins)

    def information(an_symbols):
        a, b = (
            each[:, None] * shifts[:, :symbols] * math.sqrt(snr / bins)
            for each, symbols in ((message, count), (an, an_symbols))
        )
        return a.conj().T @ np.linalg.solve(b @ b.conj().T + np.eye(bins), a)

    surplus = information(count) - information(bins // 2)
    hidden = np.isfinite(payload_bound((1, 0, 0)).sinr[np.r_[: count // 2, -count // 2 : 0]])
    assert surplus.trace().real > 5
    # Far less than the least that a frame is charged for spurs: 0.04 for each of its symbols.
    assert surplus[np.ix_(hidden, hidden)].trace().real < 0.04 * 1600 / 100
