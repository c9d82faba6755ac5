import zlib

import numpy as np
from gnuradio.zakotfs.files import outputs
from gnuradio.zakotfs.link import transfer
from hypothesis import given
from hypothesis import strategies as st


@given(size=st.integers(0, 500), known=st.booleans(), dropped=st.sets(st.integers(0, 20), max_size=3))
def test_a_file_is_rebuilt_from_chunks_in_any_order(size, known, dropped, tmp_path):
    rng = np.random.default_rng(size)
    data = rng.bytes(size)
    joined = b"".join(
        transfer.file_packets([data[:77], b"", data[77:]], 65, (zlib.crc32(data), size) if known else None)
    )
    with outputs.PendingFile(tmp_path / "out") as output:
        file = transfer.Reassembler(output)
        for index in rng.permutation(2 * list(range(len(joined) // 65))):
            if index not in dropped:
                file.add(joined[65 * index :][:65])
        holes = {byte for start, end in file.missing for byte in range(start, size if end is None else end)}
        assert holes == {byte for byte in range(size) if byte // 50 in dropped}
        assert file.verify() == dropped.isdisjoint(range(len(joined) // 65))
        output.commit()
    assert all(byte == data[i] for i, byte in enumerate((tmp_path / "out").read_bytes()) if i not in holes)


NUMBERS = st.integers(0, 200) | st.integers(0, transfer.UNKNOWN_SIZE) | st.just(transfer.UNKNOWN_SIZE)


@given(
    st.lists(
        st.builds(
            transfer.Chunk,
            st.sampled_from([0xF1, 0xF2, 0]),
            st.integers(0, 1),
            NUMBERS,
            NUMBERS,
            st.binary(max_size=30),
        )
    )
)
def test_sizes_and_offsets_from_the_air_are_not_trusted(tmp_path, chunks):
    with outputs.PendingFile(tmp_path / "out") as output:
        file = transfer.Reassembler(output, max_size=150)
        for chunk in chunks:
            file.add(chunk.pack(0))
        output.commit()
    assert file.received <= (tmp_path / "out").stat().st_size <= (150 if file.size is None else file.size)
