from gnuradio.zakotfs.fec.scrambling import shift_register
from hypothesis import given
from hypothesis import strategies as st


@given(seed=st.lists(st.integers(0, 1), min_size=2, max_size=15), count=st.integers(0, 3000))
def test_the_register_follows_its_recurrence(seed, count):
    bits = list(seed)
    while len(bits) < count:
        bits.append(bits[-len(seed)] ^ bits[1 - len(seed)])
    assert shift_register(seed, count).tolist() == bits[:count]
