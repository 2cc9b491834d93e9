import numpy as np
import pytest
from statistics_checks import assert_binomial

from relayveil import LinkError, Qam
from relayveil.blocks import Span
from relayveil.blocks.payload import PayloadReader, PayloadWriter
from relayveil.core.limits import ORDERS


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("frame_symbols", [1, 7, 5000])
def test_bytes_survive_any_order_and_frame_size(tmp_path, order, frame_symbols):
    data = np.random.default_rng(order).bytes(101)
    (tmp_path / "in").write_bytes(data)
    reader = PayloadReader(tmp_path / "in", Qam(order))
    writer = PayloadWriter(tmp_path / "out", Qam(order), len(data))
    writer.open()
    for start in range(0, reader.symbols, frame_symbols):
        writer(reader.read(Span(start, min(frame_symbols, reader.symbols - start))), start=start)
    writer.close()
    assert (tmp_path / "out").read_bytes() == data


def test_a_file_of_zeros_still_uses_every_point_equally(tmp_path):
    (tmp_path / "zeros").write_bytes(bytes(10_000))
    labels = PayloadReader(tmp_path / "zeros", Qam(16)).read(Span(0, 20_000))
    for label in range(16):
        assert_binomial(np.sum(labels == label), labels.size, 1 / 16)


def test_a_file_that_shrinks_is_reported(tmp_path):
    (tmp_path / "in").write_bytes(bytes(100))
    reader = PayloadReader(tmp_path / "in", Qam(16))
    (tmp_path / "in").write_bytes(bytes(10))
    with pytest.raises(LinkError, match="became shorter"):
        reader.read(Span(0, 200))
