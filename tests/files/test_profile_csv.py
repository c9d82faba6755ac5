import contextlib

import pytest
from gnuradio.zakotfs import dsp
from gnuradio.zakotfs.files.profile_csv import parse_channel_profile
from hypothesis import given, settings
from hypothesis import strategies as st

TRUTH = dsp.ChannelProfile((0, 0.31 / 1e6, 2.5 / 1e6), (0, -1.5, -20))
ROWS = [["Delay (µs)", "Power (dB)"], ["0", "0"], ["0.31", "-1.5"], ["2.5", "-20"]]


@settings(max_examples=200)
@given(
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
    ),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    case=st.sampled_from([str, str.lower, lambda text: text.replace("µ", "u").upper()]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Power-delay profile", ""], ["", ""]], [["sep=;"]]]),
    swap=st.booleans(),
    empty_rows=st.booleans(),
)
def test_a_profile_reads_the_same_however_it_was_saved(
    tmp_path, encoding, delimiter, decimal, case, newline, title, swap, empty_rows
):
    rows = title + [[case(cell).replace(".", decimal) for cell in row[:: -1 if swap else 1]] for row in ROWS]
    lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows]
    (tmp_path / "p.csv").write_bytes(
        (newline + (delimiter + newline) * empty_rows).join(lines).encode(encoding)
    )
    assert dsp.load_channel_profile(tmp_path / "p.csv") == TRUTH


@pytest.mark.parametrize(
    "text",
    [
        "path,delay_ns,relative power [dB]\n1,0,0\n2,310,−1.5\n3,2500,-20",
        "delay,power\nus,dB\n0,0\n.31,-1.5\n2.5,-20",
        "delay;gain\n0 ns;0 dB\n310 ns;-1,5 dB\n2.500 ns;-20 dB",
        "delay (s),power (linear)\n0,1\n3.1E-07,0.70794578\n2.5e-6,0.01",
    ],
)
def test_other_ways_to_write_it(text):
    profile = parse_channel_profile(text)
    assert profile.delays == pytest.approx(TRUTH.delays)
    assert profile.powers_db == pytest.approx(TRUTH.powers_db)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delay,power (dB)\n0,0", "column 'delay' has no unit"),
        ("delay (ns),power\n0,0", "column 'power' has no unit"),
        ("0,0\n310,-1", "no header"),
        ("delay (ns),power (dB)\n", "no rows"),
        ("delay (ns),power (dB)\n0,0\n310,n/a", "line 3, column 2"),
        ("delay (ns),power (dB)\n0,0\n0,31,-1,5", "line 3 has more cells"),
        ("delay (ns);power (dB)\n0;0\n1.090;-10", "decimals or thousands"),
        *(
            (f"delay (ns),power (dB)\n# note\n{error},0\n5,0", "line 3")
            for error in ("#N/A", "#DIV/0!", "####")
        ),
        ("delay (ns),power (dB)\n-5,0", "delays"),
        ("delay (ns),power (dB)\n" + "1,0\n" * 2000, "1024 taps"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_channel_profile(text)


@settings(max_examples=300)
@given(
    st.text('0123456789.,;-e\n\t" nsdB\0', max_size=40),
    st.sampled_from(["", "delay (ns),power (dB)\n", "delay;power\n"]),
)
def test_any_text_gives_a_valid_profile_or_a_value_error(body, header):
    with contextlib.suppress(ValueError):
        assert parse_channel_profile(header + body).powers.sum() == pytest.approx(1)
