"""FileSender, receiver and eavesdropper, on a link that loses, delays and exposes frames."""

import hashlib
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np
import pytest
from statistics_checks import assert_binomial

from relayveil import LinkError, Qam
from relayveil.blocks.delivery.eavesdropper import FileEavesdropper
from relayveil.blocks.delivery.key_source import KeyPool
from relayveil.blocks.delivery.messages import FILLER, Manifest, Report, Terms
from relayveil.blocks.delivery.receiver import FileReceiver, SoftFrame
from relayveil.blocks.delivery.sender import FileSender
from relayveil.core.coding.soft import gaussian_llrs
from relayveil.core.privacy.bound import RelayBound, relay_snr_bound, sibson_bits

QAM, AN_POWER, FRAME_SYMBOLS = Qam(16, 100), 100.0, 1600
COSTLY_SINR = 12.5


@dataclass
class Link:
    """Each share is of the frames. In `pause`, the destination neither sends AN nor listens."""

    data: bytes
    is_secret: bool = True
    exposed: float = 0.0
    lost: float = 0.0
    faded: float = 0.0
    reports_lost: float = 0.0
    pause: range = range(0)
    delay: int = 3
    an_power: float = AN_POWER
    confirms_everything: bool = False
    overcharged: range = range(0)  # frames that cost a little more than they hold
    manifests: list = field(default_factory=list)
    payloads: list = field(default_factory=list)  # of each frame, as sent
    uncovered: set = field(default_factory=set)  # frames that were exposed or lost
    said: bytes = b""

    def run(self, **options):
        rng, data = np.random.default_rng(1), self.data
        terms = Terms(16, FRAME_SYMBOLS, "5/6", len(data), self.is_secret)
        self.sender = FileSender(terms, lambda at, size: data[at : at + size], rng.bytes, **options)
        self.received, self.overheard = bytearray(), bytearray()
        receiver = FileReceiver(QAM, self.received.extend)
        relay = FileEavesdropper(self.overheard.extend)
        forward, backward, now = deque(), deque(), 0
        while not self.sender.is_finished:
            now, reports = now + 1, []
            if self.sender.has_frame:
                manifest, frame, llrs = self._transmit(rng, now in self.pause)
                relay.on_frame(manifest.frame, llrs)
                relay.on_manifest(manifest)
                forward.append((now + rng.integers(self.delay + 1), manifest.pack()))
                reports += receiver.on_frame(manifest.frame, frame) if frame else []
            elif not (forward or backward):  # a timeout
                self.sender.on_lost(self.sender.frames - 1)
            while forward and forward[0][0] <= now:
                self.said += forward[0][1]
                reports += receiver.on_manifest(Manifest.parse(forward.popleft()[1], terms))
            backward += [
                (now + self.delay, r) for r in reports if rng.random() >= self.reports_lost
            ]
            while backward and backward[0][0] <= now:
                self.said += (packed := backward.popleft()[1].pack())
                self.sender.on_report(Report.parse(packed))
            assert now < 20_000
        relay.finish()
        assert receiver.progress.is_intact
        return self

    def _transmit(self, rng, is_paused):
        manifest, labels = self.sender.next_frame()
        code, symbols = manifest.terms.code, QAM.modulate(labels)
        clear = gaussian_llrs(QAM, symbols, 1, 0.1)
        self.manifests.append(manifest)
        self.payloads.append(code.decode(code.codeword_llrs(clear, manifest.dither))[0])
        exposed, lost, faded = rng.random(3) < (self.exposed, self.lost, self.faded)
        exposed, lost = exposed or is_paused, lost or is_paused
        noise, an = rng.normal(0, 0.5**0.5, (2, 2 * FRAME_SYMBOLS)).view(complex)
        heard = (symbols + noise + an * self.an_power**0.5).astype(np.complex64)
        llrs = clear if exposed else gaussian_llrs(QAM, heard, 1, self.an_power + 1)
        if exposed or lost:
            self.uncovered.add(manifest.frame)
        gain, is_confirmed = 0.44 if faded else 1, self.confirms_everything or not exposed
        bound = RelayBound(relay_snr_bound(QAM.energy, self.an_power, 6))
        bound = RelayBound(COSTLY_SINR) if manifest.frame in self.overcharged else bound
        confirmed = bound if is_confirmed else None
        frame = SoftFrame((gain * symbols + noise).astype(np.complex64), gain, 1, confirmed)
        return manifest, None if lost else frame, llrs

    @property
    def blocks(self):
        return [block for manifest in self.manifests for block in manifest.key_blocks]

    @property
    def hashed(self):
        """The number of each codeword that key was made from."""
        return np.concatenate([b.first + np.flatnonzero(b.used) for b in self.blocks])

    @property
    def wrong_bits(self):
        sent, overheard = (np.frombuffer(each, np.uint8) for each in (self.data, self.overheard))
        return int(np.unpackbits(sent ^ overheard).sum())


FAULTS = {
    "none": {},
    "late bursts": {"exposed": 0.25},
    "pause": {"pause": range(60, 160)},
    "everything": {"exposed": 0.25, "lost": 0.1, "faded": 0.2, "reports_lost": 0.1, "delay": 20},
}


@pytest.fixture(scope="module", params=FAULTS)
def link(request):
    return Link(bytes(80_000), **FAULTS[request.param]).run()


def test_the_file_arrives_and_the_relay_gets_coin_flips(link):
    assert link.received == link.data
    assert_binomial(link.wrong_bits, 8 * len(link.data), 0.5)


def test_no_key_comes_from_a_codeword_that_was_exposed_lost_or_sent_twice(link):
    codewords = np.concatenate(link.payloads)
    copies = Counter(map(bytes, codewords))
    assert not set((link.hashed // 5).tolist()) & link.uncovered
    assert {copies[bytes(codeword)] for codeword in codewords[link.hashed]} == {1}
    assert np.unique(link.hashed).size == link.hashed.size


def test_every_chunk_goes_under_key_of_its_own_that_was_made_before(link):
    """The file is zeros, so its ciphertext is the key."""
    codewords, pool, chunks = np.concatenate(link.payloads), KeyPool(), {}
    for manifest, payloads in zip(link.manifests, link.payloads, strict=True):
        for block in manifest.key_blocks:
            assert block.first + block.used.size <= 5 * manifest.frame
            pool.add(block, [codewords[block.first + np.flatnonzero(block.used)]])
        for chunk, payload in zip(manifest.chunks.tolist(), payloads, strict=True):
            if chunk != FILLER and chunk not in chunks:
                chunks[chunk] = bytes(payload), bytes(pool.pad(payload))
            assert chunk == FILLER or chunks[chunk][0] == bytes(payload)
    plain = b"".join(chunks[chunk][1] for chunk in sorted(chunks))
    assert plain.startswith(link.data + hashlib.sha256(link.data).digest())


def test_the_key_is_no_longer_than_the_bound_allows(link):
    exponents = np.geomspace(0.002, 0.5, 200)
    information = sibson_bits(16, 100 / (100 + 10**-0.6), exponents)
    for block in link.blocks:
        used = block.used.sum()
        dropped = 8 * (used * 132 - block.key_bytes)
        leak_log2 = -exponents * (dropped - used * 320 * information) - np.log2(exponents * 0.69)
        choices = float(np.log2(np.arange(used, block.used.size) + 1).sum())
        choices -= float(np.log2(np.arange(block.used.size - used) + 1).sum())
        assert leak_log2.min() + choices < -2 * (40 + np.log2(8 * len(link.data)))


@pytest.mark.parametrize(("frames", "is_few"), [(range(9, 9999, 20), True), (range(200), False)])
def test_costly_codewords_are_hashed_only_where_leaving_them_out_costs_more(frames, is_few):
    data = np.random.default_rng(4).bytes(60_000)
    plain, link = (Link(data, overcharged=frames).run(may_hash_all=may) for may in (False, True))
    assert link.received == data
    assert not any(frame in frames for frame in (plain.hashed // 5).tolist())
    assert any(frame in frames for frame in (link.hashed // 5).tolist()) == is_few
    kept, left = (each.blocks[0].key_bytes / each.blocks[0].used.size for each in (link, plain))
    assert kept > left or not is_few
    exponents = np.geomspace(0.002, 0.5, 200)
    usual, costly = (sibson_bits(16, s, exponents) for s in (100 / (100 + 10**-0.6), COSTLY_SINR))
    for block in link.blocks:  # those that are hashed are paid for in full
        numbers = (block.first + np.flatnonzero(block.used)) // 5
        cost = 320 * sum(costly if frame in frames else usual for frame in numbers.tolist())
        assert (exponents * (8 * (132 * numbers.size - block.key_bytes) - cost)).max() > 120


def test_the_control_link_holds_no_payload_key_or_digest(link):
    said = {link.said[at : at + 12] for at in range(len(link.said))}
    codewords = np.concatenate(link.payloads)
    assert not said & {bytes(codeword[:12]) for codeword in codewords}
    assert hashlib.sha256(link.data).digest()[:12] not in said
    dithers = {bytes(manifest.dither) for manifest in link.manifests}
    assert len(dithers) == len(link.manifests)


def test_the_eavesdropper_does_get_the_file_if_exposed_frames_give_key():
    data = np.random.default_rng(2).bytes(5000)
    assert Link(data, exposed=1, confirms_everything=True).run().overheard == data


def test_with_no_confirmed_an_nothing_of_the_file_is_sent():
    link = Link(b"secret", exposed=1)
    with pytest.raises(LinkError, match=r"not delivered.*raise the ANR"):
        link.run(patience_codewords=200)
    assert all((manifest.chunks == FILLER).all() for manifest in link.manifests)


@pytest.mark.parametrize("is_secret", [False, True])
@pytest.mark.parametrize("size", [0, 1, 99, 100, 101, 131, 132, 133, 660, 661])
def test_any_size_survives_every_fault(size, is_secret):
    data = np.random.default_rng(size).bytes(size)
    link = Link(data, is_secret, **FAULTS["everything"]).run()
    assert link.received == data
    assert len(link.overheard) == size


def test_under_a_code_the_relay_adds_up_the_copies_that_it_hears():
    data = np.random.default_rng(3).bytes(20_000)
    once, often = (Link(data, False, lost=lost, an_power=8).run() for lost in (0, 0.9))
    assert often.wrong_bits < once.wrong_bits / 4 > 1000


def test_a_file_that_fails_its_digest_is_an_error():
    terms = Terms(16, FRAME_SYMBOLS, "5/6", 10, False)
    manifest, _ = FileSender(terms, lambda at, size: bytes(size)).next_frame()
    labels = terms.code.encode(np.ones((5, 132), np.uint8), manifest.dither)  # valid codewords
    receiver = FileReceiver(QAM, bytearray().extend)
    receiver.on_manifest(manifest)
    with pytest.raises(LinkError, match="does not match its digest"):
        receiver.on_frame(0, SoftFrame(QAM.modulate(labels), 1, 1))
    assert not receiver.progress.is_intact


def test_a_damaged_message_is_an_error(link):
    manifest = next(manifest for manifest in link.manifests if manifest.key_blocks).pack()
    report = Report(0, np.ones(5, bool), np.ones((5, 25)), False)
    for kind, packed in ((Manifest, manifest), (Report, report.pack())):
        for damaged in (b"", packed[:-1], packed + b"0", packed.replace(b"[", b"{", 1)):
            with pytest.raises(LinkError, match="could not be read"):
                kind.parse(damaged)
    with pytest.raises(LinkError, match="could not be read"):
        Report.parse(report._replace(costs=-report.costs).pack())


@pytest.mark.parametrize("is_damaged", [False, True], ids=["whole", "one codeword lost"])
def test_symbols_that_had_no_an_are_charged_in_full(is_damaged):
    rng, gap = np.random.default_rng(1), slice(700, 730)
    sender = FileSender(Terms(16, FRAME_SYMBOLS, "5/6", 1, True), lambda *_: b"x", rng.bytes)
    manifest, labels = sender.next_frame()
    code = manifest.terms.code
    noise, an = rng.normal(0, 0.5**0.5, (2, 2 * FRAME_SYMBOLS)).view(complex)
    samples = QAM.modulate(labels) + noise
    if is_damaged:
        samples[:: code.codewords] *= -1

    def costs(samples):
        receiver = FileReceiver(QAM, len)
        receiver.on_manifest(manifest)
        frame = SoftFrame(samples.astype(np.complex64), 1, 1.5, RelayBound(1.0), may_have_gaps=True)
        (report,) = receiver.on_frame(0, frame)
        assert report.decoded[0] != is_damaged and report.decoded[1:].all()
        return report.costs[1:, 0]

    covered = costs(samples)
    assert covered == pytest.approx(code.symbols * sibson_bits(16, 1)[0], rel=0.02)
    samples[gap] -= AN_POWER**0.5 * an[gap]  # what the canceller does where there was none
    bare_symbols = (costs(samples) - covered) / (4 - sibson_bits(16, 1)[0])
    share = (gap.stop - gap.start) / code.codewords
    assert (bare_symbols >= share).all() and (bare_symbols < 2 * share).all()
