"""`send` and `protect`, through the whole link."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from commands import relayveil as command
from parts import BLOCKAGE, Gain, Gaussian
from statistics_checks import assert_binomial

import relayveil
from relayveil import InputError, RunFailed, RunInterrupted
from relayveil.flowgraphs.results.telemetry import done_share
from relayveil.flowgraphs.runtime.peers import Peers
from relayveil.flowgraphs.runtime.wire import MessageType
from relayveil.monitoring.subscriber import describe_state

SECRET = {"protect": "secret", "anr_db": 20}


@pytest.fixture
def send(tmp_path, monkeypatch):
    """Sends random bytes as "in", to be received as "out" in a folder of their own."""
    monkeypatch.chdir(tmp_path)

    def run(size, **settings):
        for path in tmp_path.iterdir():
            path.unlink()
        (tmp_path / "in").write_bytes(np.random.default_rng(size).bytes(size))
        settings = {"transport": "local", "seed": 1, "received": "out"} | settings
        return relayveil.run(send="in", **settings)

    return run


def wrong_bits(name):
    sent, other = (np.fromfile(each, np.uint8) for each in ("in", name))
    assert sent.size == other.size
    return int(np.unpackbits(sent ^ other).sum())


@pytest.mark.parametrize("protect", ["none", "code", "secret"])
@pytest.mark.parametrize(("size", "order", "snr_db"), [(0, 16, 20), (1, 16, 20), (0, 1024, 45)])
def test_files_of_no_byte_and_one(send, protect, size, order, snr_db):
    settings = {"order": order, "snr_db": snr_db, "anr_db": snr_db, "law": "gaussian"}
    delivery = send(size, protect=protect, overheard="relay", **settings).delivery
    assert delivery.intact and not wrong_bits("out")
    assert os.stat("relay").st_size == size  # noqa: PTH116
    assert (delivery.leak_bound_bits is None) == (protect != "secret")


@pytest.mark.parametrize("hw", ["emulated", "virtual-shared-clock"])
@pytest.mark.parametrize("received", ["out", None])
def test_an_unprotected_file_gets_a_verdict_on_both_links(send, hw, received):
    for snr_db, is_intact in ((28, True), (15, False)):
        delivery = send(8000, hw=hw, snr_db=snr_db, received=received).to_dict()["delivery"]
        assert (delivery["intact"], delivery["bits_per_symbol"]) == (is_intact, 4)
        assert not received or bool(wrong_bits("out")) != is_intact


def test_a_code_repairs_the_file_for_the_aware_relay_too(send):
    assert not send(100_000).delivery.intact
    result = send(100_000, protect="code", overheard="relay")
    assert result.delivery.intact and any("A code hides nothing" in note for note in result.notes)
    assert wrong_bits("out") == wrong_bits("relay") == 0  # though the unaware relay's SER is 0.92


@pytest.mark.parametrize("hw", ["emulated", "virtual-shared-clock"])
@pytest.mark.parametrize("protect", ["none", "secret"])
def test_progress_is_complete_only_when_the_file_is(send, hw, protect, monkeypatch):
    monkeypatch.setattr("relayveil.flowgraphs.results.reporter._PERIOD_S", 0)
    snapshots, settings = [], SECRET | {"hw": hw, "protect": protect, "frame_symbols": 2000}
    result = send(20_000, on_snapshot=snapshots.append, **settings)
    shares = [done_share(snapshot) for snapshot in snapshots]
    assert shares == sorted(shares) and shares[-1] == 1 and len(set(shares)) > 2
    early = [each for each in snapshots if each.total_symbols < 0.9 * result.symbols]
    assert max(map(done_share, early)) < 1
    assert describe_state(early[0]).endswith(" s, file 0%" if protect == "secret" else " s")


@pytest.mark.parametrize(("snr_db", "rate"), [(8.5, "1/2"), (10.6, "2/3"), (20, "5/6")])
def test_the_code_rate_follows_the_snr(send, snr_db, rate):
    delivery = send(50_000, protect="code", law="none", snr_db=snr_db).delivery
    assert (delivery.code_rate, wrong_bits("out")) == (rate, 0)


def test_what_does_not_decode_is_sent_again(send):
    delivery = send(50_000, protect="code", law="none", snr_db=12.3, code_rate=0.833).delivery
    assert delivery.codewords_lost > 10 and not wrong_bits("out")


@pytest.mark.parametrize(
    "channel",
    [
        {},
        {"channel": "rayleigh"},
        {"channel": "rayleigh", "coherence": 20_000, "frame_symbols": 5000},
        {"channel": BLOCKAGE},
    ],
    ids=["awgn", "fast", "slow", "own"],
)
def test_a_secret_file_arrives_and_the_relay_gets_coin_flips(send, channel):
    result = send(100_000, overheard="relay", **SECRET, **channel)
    assert not wrong_bits("out")
    assert_binomial(wrong_bits("relay"), 800_000, 0.5)
    assert result.delivery.bits_per_symbol == 800_000 / result.symbols < result.secrecy_bits
    assert result.delivery.leak_bound_bits < 1e-12
    assert any("A seeded run is no secret" in note for note in result.notes)


@pytest.mark.slow
def test_ten_megabytes_go_at_over_2_2_secret_bits_a_symbol(send):
    assert send(10**7, transport="zmq", seed=None, **SECRET).delivery.bits_per_symbol >= 2.2
    assert not wrong_bits("out")


def test_a_quieter_relay_costs_rate(send):
    settings = {"protect": "secret", "order": 4, "snr_db": 6, "anr_db": 4, "relay_snr_db": 30}
    usual, quiet = (send(20_000, relay_advantage_db=db, **settings).symbols for db in (0, 30))
    assert quiet > 1.3 * usual  # the key falls from about 0.3 bits a symbol to 0.2


def test_a_seeded_delivery_repeats_on_any_transport(send):
    settings = SECRET | {"channel": "rayleigh", "coherence": 3000, "frame_symbols": 5000}
    local, zmq, threads = (
        send(30_000, transport=kind, **settings) for kind in ("local", "zmq", "inproc")
    )
    assert (threads.relay, threads.delivery) == (zmq.relay, zmq.delivery)
    assert local.delivery == zmq.delivery and local.relay == zmq.relay
    assert local.delivery.codewords_lost and not wrong_bits("out")


def test_unseeded_deliveries_of_one_file_share_no_symbols(send):
    first, second = (send(100, seed=None, dump=True, **SECRET).dump["labels"] for _ in range(2))
    assert_binomial((first == second).sum(), first.size, 1 / 16)


def test_separate_nodes_deliver_and_the_relay_is_sent_no_payload(send, monkeypatch):
    send(20_000, received=None)
    to_relay, plain_send = [], Peers.send

    def tapped(self, peer, kind, payload=b"", *where):
        if peer == "relay" and kind == MessageType.FRAME:
            to_relay.append((self.name, where[0], len(payload)))
        plain_send(self, peer, kind, payload, *where)

    monkeypatch.setattr(Peers, "send", tapped)
    files = {"source": {"send": "in"}, "relay": {"overheard": "relay"}, "channel": {}}
    files["destination"] = {"received": "out"}
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda role: relayveil.node(role, **files[role], **SECRET), files)
        assert list(results)[-1].delivery.intact
    assert not wrong_bits("out")
    assert_binomial(wrong_bits("relay"), 160_000, 0.5)
    # The source sends it manifests alone, and the destination the law's number and power.
    assert len({stream for sender, stream, _ in to_relay if sender == "source"}) == 1
    assert {size for sender, _, size in to_relay if sender == "destination"} == {16}


@pytest.mark.slow
def test_a_paused_destination_costs_only_time(send):
    paused = []

    def pause(snapshot):
        if snapshot.total_symbols and not paused:
            paused.extend(p for p in psutil.Process().children() if p.name() == "rv-destination")
            paused[0].suspend()
            time.sleep(1)
            paused[0].resume()

    assert send(400_000, transport="zmq", on_snapshot=pause, **SECRET).delivery.intact
    assert paused and not wrong_bits("out")


@pytest.mark.parametrize("transport", ["local", "inproc", "zmq"])
def test_a_delivery_that_cannot_finish_fails_and_leaves_nothing(send, transport, monkeypatch):
    monkeypatch.setattr("relayveil.flowgraphs.links.protection.PATIENCE_CODEWORDS", 500)
    with pytest.raises(RunFailed, match=r"not delivered.*none decoded at rate 5/6") as failure:
        send(1000, protect="code", snr_db=8, code_rate="5/6", transport=transport)
    assert not failure.value.result.delivery.intact
    assert os.listdir() == ["in"]  # noqa: PTH208


def test_an_interrupted_delivery_leaves_nothing(send):
    def interrupt(snapshot):
        if snapshot.state == "running" and snapshot.delivery.delivered_bytes:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(RunInterrupted) as ending:
        send(10**6, protect="code", on_snapshot=interrupt)
    assert ending.value.result.delivery.bits_per_symbol is None
    assert os.listdir() == ["in"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"law": "two-point"}, "needs law gaussian, not two-point"),
        ({"law": "none"}, "needs law gaussian"),
        ({"law": Gaussian}, "needs law gaussian"),
        ({"insert": {"an.tx": Gain}}, "cannot run with Gain at an.tx"),
        ({"insert": {"destination.rx": Gain}}, "cannot run with Gain"),
        ({"hw": "virtual-shared-clock", "law": "lattice"}, "needs law gaussian"),
        ({"symbols": 1000}, "leave it out"),
        ({"code_rate": "7/8"}, "code_rate must be one of 1/2, 2/3, 3/4, 5/6"),
        ({"protect": "code", "snr_db": 3}, "does not decode even at rate 1/2"),
    ],
)
def test_refusals_give_their_reason(send, settings, reason):
    with pytest.raises(InputError, match=reason):
        send(10, **SECRET | settings)
    assert os.listdir() == ["in"]  # noqa: PTH208


def test_protect_needs_a_file(tmp_path):
    with pytest.raises(InputError, match="a sweep sends none"):
        relayveil.sweep(out=tmp_path / "sweep", protect="code")
    for start in (relayveil.run, lambda **given: relayveil.node("source", **given)):
        with pytest.raises(InputError, match="needs a file"):
            start(protect="code")


def test_with_no_secret_rate_the_advice_is_an_anr_that_works(send):
    with pytest.raises(InputError, match=r"no secret rate.*nothing was sent") as refusal:
        send(10, protect="secret", anr_db=3)
    anr_db = str(refusal.value).partition("anr_db ")[2].split()[0]
    assert send(10, protect="secret", anr_db=anr_db).delivery.intact


@pytest.mark.slow
def test_a_running_secret_link_takes_another_power_but_no_other_law(send, tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/t"

    def steer():
        with relayveil.Remote(address) as remote:
            with pytest.raises(InputError, match="needs law gaussian"):
                remote.change(law="lattice")
            remote.change(anr_db=24)

    with ThreadPoolExecutor(1) as pool:
        steering = pool.submit(steer)
        result = send(200_000, telemetry=address, rate=5e5, **SECRET)
        steering.result()
    assert result.scenario.anr_db == 24 and not wrong_bits("out")


@pytest.mark.slow
def test_the_summary_gives_the_verdict(send):
    send(100_000, received=None)
    plain = command("run", "--send", "in", "--seed", 1).stdout
    assert "is damaged" in plain and "--protect code" in plain
    secret = command("run", "--send", "in", "--protect", "secret").stdout
    assert "arrived intact" in secret and "secret bits a symbol" in secret
    assert "learns at most 9.1e-13 bits" in secret and "one antenna" in secret
