import contextlib
import os

import numpy as np
import pytest
from gnuradio.zakotfs.net.pipes import PIPE_BYTES, SampleReader, SampleWriter


@pytest.fixture
def ends(tmp_path):
    os.mkfifo(path := str(tmp_path / "pipe"))
    with contextlib.closing(SampleWriter(path)) as writer, contextlib.closing(SampleReader(path)) as reader:
        yield writer, reader


def test_a_full_pipe_holds_samples_back_and_loses_none(ends):
    (writer, reader), sent = ends, np.arange(PIPE_BYTES // 2).astype(np.complex64)
    writer.write(np.split(sent, [1001, 1001, 70_000]))
    got = [reader.read().copy()]
    assert (writer.blocked, reader.drained) == (True, False)
    while writer.blocked:
        writer.write([])
        got.append(reader.read().copy())
    assert np.array_equal(np.concatenate(got), sent)
    assert (len(reader.read()), reader.drained) == (0, True)


def test_a_sample_that_is_split_between_reads_is_joined(ends):
    (writer, reader), sent, got = ends, np.arange(20) * np.complex64(1 - 2j), []
    data = sent.astype(np.complex64).tobytes()
    for start in range(0, len(data), 5):
        os.write(writer.fileno(), data[start : start + 5])
        got += reader.read().tolist()
    assert got == sent.tolist()
