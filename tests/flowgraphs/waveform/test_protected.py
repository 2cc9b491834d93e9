"""Protected delivery on the waveform link, judged by the virtual air's own signals."""

import json
import os
import time
from pathlib import Path

import numpy as np
import pytest
from radio_lab import Lab
from statistics_checks import assert_binomial

import relayveil
from relayveil.blocks.delivery.eavesdropper import FileEavesdropper
from relayveil.blocks.delivery.receiver import FileReceiver
from relayveil.blocks.frontends.virtual.truth import RelayMeter
from relayveil.blocks.phy import source as source_node
from relayveil.flowgraphs.hardware.profile import shipped_profiles
from relayveil.flowgraphs.links.waveform import link as waveform_link
from relayveil.flowgraphs.links.waveform.setup import make_air
from relayveil.flowgraphs.links.waveform.sounding import SOUNDING_BLOCKS

SECRET = {"protect": "secret", "anr_db": 20, "seed": 1}
slow = pytest.mark.slow


@pytest.fixture
def send(tmp_path, monkeypatch):
    """Sends random bytes, checks the copy, and gives the result and the relay's wrong bits."""
    monkeypatch.chdir(tmp_path)

    def run(size, **settings):
        for name in ("out", "heard"):
            Path(name).unlink(missing_ok=True)
        data = np.random.default_rng(size).bytes(size)
        Path("in").write_bytes(data)
        files = {"send": "in", "received": "out", "overheard": "heard"}
        result = relayveil.run(
            **{"hw": "virtual-typical", "transport": "local"} | SECRET | files | settings
        )
        assert result.delivery.intact and Path("out").read_bytes() == data
        differences = np.fromfile("heard", np.uint8) ^ np.frombuffer(data, np.uint8)
        return result, int(np.unpackbits(differences).sum())

    return run


def typical_with(line):
    path, text = Path("profile.toml"), shipped_profiles()["virtual-typical"].read_text()
    path.write_text(text.replace("[air]", f"[air]\n{line}"))
    return path


@slow
@pytest.mark.parametrize(("hw", "least_bits"), [("virtual-typical", 1.5), ("virtual-harsh", 0.5)])
def test_a_secret_crosses_imperfect_radios(send, hw, least_bits):
    result, wrong_bits = send(300_000, hw=hw)
    assert result.delivery.bits_per_symbol > least_bits
    assert result.delivery.leak_bound_bits < 1e-6
    assert_binomial(wrong_bits, 8 * 300_000, 0.5)


def test_a_code_mends_a_link_that_errs_and_the_relay_reads_it_too(send):
    result, wrong_bits = send(20_000, protect="code", snr_db=13, anr_db=16, law="two-point")
    assert result.destination.ser > 0.02
    assert result.delivery.code_rate in ("2/3", "3/4")
    assert result.relay.ser > 0.8 and wrong_bits < 0.4 * 8 * 20_000


@pytest.mark.parametrize("protect", ["none", "code", "secret"])
@pytest.mark.parametrize("size", [0, pytest.param(1, marks=slow)])
def test_the_smallest_files(send, protect, size):
    assert send(size, protect=protect, hw="virtual-shared-clock")[0].delivery.size_bytes == size


def test_no_key_comes_from_a_frame_that_the_air_carried_bare(send, monkeypatch):
    meters, blocks, manifests, decoded = [], {}, [], {}
    header, take = source_node.Header, FileEavesdropper._take

    def metered_air(*arguments):
        meters.append(RelayMeter(air := make_air(*arguments)))
        return air

    def noted_header(frame, block):
        blocks[frame] = block
        return header(frame, block)

    def watched_take(self, manifest, llrs):
        manifests.append(manifest)
        if llrs is not None:
            code = manifest.terms.code
            decoded[manifest.frame] = code.decode(code.codeword_llrs(llrs, manifest.dither))[1]
        take(self, manifest, llrs)

    monkeypatch.setattr(waveform_link, "make_air", metered_air)
    monkeypatch.setattr(source_node, "Header", noted_header)
    monkeypatch.setattr(FileEavesdropper, "_take", watched_take)
    result, wrong_bits = send(15_000, hw=typical_with("late_burst_probability = 0.25"))

    bare = {
        block - SOUNDING_BLOCKS
        for frame, block in blocks.items()
        if (block or 0) >= SOUNDING_BLOCKS and meters[0].over_noise("destination", [frame]) < 80
    }
    key_blocks = [block for manifest in manifests for block in manifest.key_blocks]
    hashed = np.concatenate([block.first + np.flatnonzero(block.used) for block in key_blocks])
    assert len(bare) > 10 and hashed.size > 200
    assert not bare & set(hashed // manifests[0].terms.code.codewords)
    # The relay had those frames in the clear, and no others; yet the file is noise to it.
    assert {frame for frame, words in decoded.items() if words.all()} == bare & decoded.keys()
    assert len(bare & decoded.keys()) > 10
    assert result.waveform["frames_exposed"] >= len(bare)
    assert_binomial(wrong_bits, 8 * 15_000, 0.5)


@slow
def test_a_seeded_delivery_repeats_on_both_transports_through_faults(send):
    hw = typical_with("late_burst_probability = 0.1\noverflows_per_s = 3")
    (local, local_bits), (zmq, zmq_bits) = (
        send(20_000, hw=hw, transport=transport) for transport in ("local", "zmq")
    )
    assert local.delivery.codewords_lost > 0
    assert (local.delivery, local.relay, local_bits) == (zmq.delivery, zmq.relay, zmq_bits)


@slow
def test_a_secret_arrives_through_fading(send):
    settings = {"hw": "virtual-shared-clock", "channel": "rayleigh", "coherence": 32_000}
    result, wrong_bits = send(30_000, **settings, snr_db=24, anr_db=26)
    assert result.delivery.codewords_lost > 0
    assert_binomial(wrong_bits, 8 * 30_000, 0.5)


@slow
def test_with_no_secret_rate_nothing_is_sent_and_the_advice_works(send):
    with pytest.raises(relayveil.RunFailed, match=r"no secret rate.*nothing was sent") as refusal:
        send(10, anr_db=3)
    assert os.listdir() == ["in"]  # noqa: PTH208
    send(10, anr_db=str(refusal.value).partition("anr_db ")[2].split()[0])


@slow
def test_a_relay_whose_noise_has_no_bound_is_given_no_secret(send):
    with pytest.raises(relayveil.RunFailed, match="has no bound"):
        send(10, hw="virtual-shared-clock", snr_db=45, anr_db=45, relay_snr_db=18, order=4)


def test_a_short_gap_in_the_an_is_given_to_the_relay(send, monkeypatch):
    """As when a driver drops a few samples. The frame is confirmed, and its codewords decode."""
    gap_symbols, found, find = 20, [], FileReceiver._bare_symbols

    def gapped_air(*arguments):
        transmit = (air := make_air(*arguments)).transmit

        def cut(role, samples, *times):
            if role == "destination":
                samples = samples.copy()
                samples[2000 : 2000 + 2 * gap_symbols] = 0
            transmit(role, samples, *times)

        air.transmit = cut
        return air

    def watched(self, manifest, heard, payloads, decoded):
        is_bare = find(self, manifest, heard, payloads, decoded)
        found.extend([is_bare] * int(decoded.all()))
        return is_bare

    monkeypatch.setattr(waveform_link, "make_air", gapped_air)
    monkeypatch.setattr(FileReceiver, "_bare_symbols", watched)
    send(10_000)
    always = np.flatnonzero(np.all(found, axis=0))
    assert len(found) > 20 and always.size >= gap_symbols and np.ptp(always) < 2 * gap_symbols


@slow
def test_a_secret_outlasts_a_paused_destination_on_the_wall_clock():
    data = np.random.default_rng(1).bytes(60_000)
    patient = {"latency_ms = 20 ": "latency_ms = 200 ", "1 MS/s": "500 kS/s"}  # for a busy machine
    with Lab("usrp-x310", wall_clock=True, edits=patient) as lab:
        sent, received, overheard = (lab.folder / name for name in ("in", "out", "heard"))
        sent.write_bytes(data)
        files = {"source": sent, "destination": received, "relay": overheard}
        flags = {"source": "--send", "destination": "--received", "relay": "--overheard"}
        common = "--protect", "secret", "--anr-db", 28
        nodes = {role: lab.start_node(role, *common, flags[role], files[role]) for role in files}
        lab.wait_for(lambda: lab.air.frames().payload > 60)
        nodes["destination"].suspend()
        time.sleep(1)
        nodes["destination"].resume()
        outputs = {role: node.communicate(timeout=250) for role, node in nodes.items()}
        assert not any(node.returncode for node in nodes.values()), outputs
        result = json.loads(outputs["source"][0])
        assert result["frames_exposed"] >= lab.air.frames().bare > 0
        assert result["delivery"]["intact"] and received.read_bytes() == data
        differences = np.fromfile(overheard, np.uint8) ^ np.frombuffer(data, np.uint8)
    assert_binomial(int(np.unpackbits(differences).sum()), 8 * len(data), 0.5)
