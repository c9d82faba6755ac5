"""Recordings as other programs write them, and as they leave them when they are cut off."""

import json
import os
import struct
import threading
import zipfile

import numpy as np
import pmt
import pytest
import scipy.io.wavfile
import sigmf
from gnuradio import blocks, gr
from gnuradio.zakotfs import link
from gnuradio.zakotfs.files.recordings import FORMATS, RecordingWriter, open_recording
from hypothesis import given
from hypothesis import strategies as st

from oracles import error_db

PROFILE = link.make_profile("narrow")
PCM = np.random.default_rng(0).integers(-30_000, 30_000, (1200, 2)).astype("<i2")
SIGNAL = (PCM / 32768).view(complex)[:, 0]


def read(path, **options):
    recording = open_recording(path, **options)
    samples = np.concatenate(list(recording.chunks()), axis=-1)
    assert recording.samples in (None, samples.shape[-1])
    return samples


def pair(folder, data, captures=(), annotations=(), **fields):
    fields = {"datatype": "ci16_le", "sample_rate": 1e6, **fields}
    core = [
        {f"core:{key}": value for key, value in item.items()} for item in (fields, *captures, *annotations)
    ]
    parts = {
        "global": core[0],
        "captures": core[1:][: len(captures)],
        "annotations": core[1 + len(captures) :],
    }
    (folder / "r.sigmf-meta").write_text(json.dumps(parts))
    (folder / "r.sigmf-data").write_bytes(data)
    return folder / "r"


def wav_start(length):
    return b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH4sI", 16, 1, 2, 10**6, 0, 4, 16, b"data", length)


@pytest.mark.parametrize("length", [0, 4, 1000, 1001, 4796, 9000, 2**32 - 1])
def test_a_wav_file_gives_all_its_samples_whatever_its_length_field_says(length, tmp_path, caplog):
    (tmp_path / "a.wav").write_bytes(wav_start(length) + PCM.tobytes())
    np.testing.assert_array_equal(read(tmp_path / "a.wav"), SIGNAL)
    assert ("holds 4800" in caplog.text) == (0 < length < 2**32 - 1)


@pytest.mark.parametrize("after", [b"LIST\3\0\0\0abc\0id3 \1\0\0\0x", b"TAG" + bytes(125)])
def test_tags_after_a_wav_files_samples_are_not_samples(after, tmp_path, caplog):
    (tmp_path / "a.cs16").write_bytes(wav_start(4800) + PCM.tobytes() + after)
    np.testing.assert_array_equal(read(tmp_path / "a.cs16"), SIGNAL)
    assert not caplog.text


@pytest.mark.parametrize("after", [b"", b"LIST\4\0\0\0INFO"])
def test_a_wav_length_that_wrapped_at_4_gib(after, tmp_path):
    with open(tmp_path / "a.wav", "wb") as file:
        file.write(wav_start(400))
        file.truncate(file.seek(2**32 + 400, os.SEEK_CUR))
        file.write(after)
    assert open_recording(tmp_path / "a.wav").samples == 2**30 + 100


@pytest.mark.parametrize(("channels", "real"), [(1, True), (1, False), (2, False)])
@pytest.mark.parametrize("format", [None, "cf32"])
def test_wav_files_are_written_for_scipy_and_read_again(channels, real, format, tmp_path):
    writer = RecordingWriter(tmp_path / "a.wav", PROFILE, format, None, channels, 48e3, real)
    writer.write(rows := SIGNAL.reshape(channels, -1))
    writer.commit()
    rate, theirs = scipy.io.wavfile.read(tmp_path / "a.wav")
    truth = SIGNAL.real if real else rows.T.copy().view(float)
    np.testing.assert_array_equal(theirs / (1 if format else 32768), truth)
    recording = open_recording(tmp_path / "a.wav", channels=channels)
    assert (rate, recording.sample_rate, recording.real) == (48_000, 48e3, real)
    np.testing.assert_array_equal(
        read(tmp_path / "a.wav", channels=channels), truth if real else rows.squeeze()
    )


def meta_sink(path, tags=(), detached=False, shorts=False, is_complex=True):
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern(key), pmt.to_pmt(value))) for at, key, value in tags]
    if shorts:
        source, size, kind = (
            blocks.vector_source_s(PCM.ravel().tolist(), False, 2, tags),
            4,
            blocks.GR_FILE_SHORT,
        )
    else:
        source, size, kind = blocks.vector_source_c(SIGNAL.tolist(), False, 1, tags), 8, blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(size, str(path), 2e6, 1, kind, is_complex, 500, pmt.make_dict(), detached)
    flowgraph = gr.top_block()
    flowgraph.connect(source, sink)
    flowgraph.run()
    sink.close()
    return path


@pytest.mark.parametrize("name", ["a.cf32", "a.dat"])
@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("shorts", [False, True])
def test_gnu_radios_file_meta_sink(name, detached, shorts, tmp_path):
    tags = [(0, "rx_rate", 2.4e6), (0, "rx_freq", 915e6), (77, "burst", "some text")]
    recording = open_recording(meta_sink(tmp_path / name, tags, detached, shorts))
    assert (recording.sample_rate, recording.frequency) == (2.4e6, 915e6)
    np.testing.assert_array_equal(read(tmp_path / name), SIGNAL)


def test_a_file_meta_sink_that_was_killed_or_misused(tmp_path, caplog):
    data = (path := meta_sink(tmp_path / "a")).read_bytes()
    at = data.rindex(b"bytes") + 6
    path.write_bytes(data[:at] + bytes(8) + data[at + 8 :])
    np.testing.assert_array_equal(read(path), SIGNAL)
    assert "not closed" in caplog.text
    path.write_bytes(data[:1000] + data[1008:])
    for broken, message in (
        (path, "header at byte .* is damaged"),
        (meta_sink(tmp_path / "b", [(600, "rx_rate", 1e6)]), r"rate changes .*1e\+06, 2e\+06"),
        (meta_sink(tmp_path / "c", is_complex=False), "are real"),
    ):
        with pytest.raises(ValueError, match=message):
            open_recording(broken)


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zip_archive_whole_and_damaged(compression, tmp_path):
    pair(tmp_path, PCM.tobytes())
    with zipfile.ZipFile(path := tmp_path / "a.sigmf.zip", "w", compression) as archive:
        for suffix in ("data", "meta"):
            archive.write(tmp_path / f"r.sigmf-{suffix}", f"a/a.sigmf-{suffix}")
        archive.writestr("__MACOSX/a/._a.sigmf-data", "x")
    np.testing.assert_array_equal(read(tmp_path / "a"), SIGNAL)
    data = path.read_bytes()
    for damaged in (data[:3000], data[:3000] + bytes(9) + data[3009:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            read(path)


@pytest.mark.parametrize(("offset", "base"), [(0, 0), (700, 700), (700, 0), (2**62 + 1, 2**62 + 1)])
@pytest.mark.parametrize("channels", [1, 3])
def test_indices_count_from_core_offset_and_per_channel(offset, base, channels, tmp_path):
    data, cut = PCM.tobytes(), 400 * channels
    captures = [{"sample_start": base, "header_bytes": 3}, {"sample_start": base + 100, "header_bytes": 5}]
    notes = [{"sample_start": base + 7, "sample_count": 50, "label": " zakotfs\xa0frame "}]
    data = b"abc" + data[:cut] + b"12345" + data[cut:]
    path = pair(tmp_path, data, captures, notes, offset=offset, num_channels=channels)
    np.testing.assert_array_equal(read(path), SIGNAL.reshape(-1, channels).T.squeeze())
    assert open_recording(path).frames == [(7, 50)]


@given(cuts=st.lists(st.integers(1, 299_999), min_size=2, max_size=2, unique=True).map(sorted))
def test_a_signal_stays_where_it_was_when_the_recorder_retunes(cuts, tmp_path, caplog):
    centers = np.repeat([0, 3e5, -1e5], np.diff([0, *cuts, 300_000]))
    heard = np.exp(2j * np.pi * np.cumsum(np.append(0, 5e4 - centers[:-1])) / 1e6)
    captures = [{"sample_start": at, "frequency": 915e6 + centers[at]} for at in (0, *cuts)]
    out = read(pair(tmp_path, heard.astype(np.complex64).tobytes(), captures, datatype="cf32_le"))
    assert error_db(out, np.exp(0.1j * np.pi * np.arange(300_000))) < -90
    assert f"tuned to 915.3 MHz from sample {cuts[0]}, with 1 more" in caplog.text


def test_a_capture_of_another_band_is_left_as_it_is_and_named(tmp_path, caplog):
    captures = [{"sample_start": at, "frequency": f} for at, f in ((0, 433e6), (9, 433e6), (600, 915e6))]
    np.testing.assert_array_equal(read(path := pair(tmp_path, PCM.tobytes(), captures)), SIGNAL)
    assert "915 MHz from sample 600; those samples are read as they are" in caplog.text
    assert open_recording(path).centers == [(0, 433e6), (600, 915e6)]


@pytest.mark.parametrize(
    ("name", "datatype", "frequency", "rate"),
    [
        ("g001_433.92M_250k.cu8", "cu8", 433.92e6, 250e3),
        ("g002_868M_1024k.CS16", "ci16_le", 868e6, 1024e3),
        ("x_2.4GHz_3.84Msps.cf32", "cf32_le", 2.4e9, 3.84e6),
        ("HackRF-20260103_155219-433_92MHz-2MSps-2MHz.complex16s", "ci8", 433.92e6, 2e6),
        ("RTL-SDR-20260103_155219-868_300MHz-2_4MSps-250KHz.complex16u", "cu8", 868.3e6, 2.4e6),
        ("USRP-915MHz-250KSps-1MHz.complex32s", "ci16_le", 915e6, 250e3),
        ("HackRF-433,92MHz-1MSps.complex32u", "cu16_le", 433.92e6, 1e6),
        ("run-1_433.92MHz_250ksps.cu8", "cu8", 433.92e6, 250e3),
        ("run-1_433MHz_250ksps.cu8", "cu8", 433e6, 250e3),
        ("payload_100k.cf32", "cf32_le", None, None),
        ("payload_2M.cf32", "cf32_le", None, None),
    ],
)
def test_names_tell_format_frequency_and_rate(name, datatype, frequency, rate, tmp_path):
    (tmp_path / name).write_bytes(PCM.tobytes())
    recording = open_recording(tmp_path / name)
    assert recording.datatype.name == datatype
    assert (recording.frequency, recording.sample_rate) == pytest.approx((frequency, rate))


@pytest.mark.parametrize("format", FORMATS)
def test_several_channels_are_written_as_the_sigmf_package_reads_them(format, tmp_path):
    rows = SIGNAL.reshape(2, -1)
    writer = RecordingWriter(tmp_path / "w", PROFILE, format, 915e6, channels=2, sample_rate=5e6)
    writer.write(rows)
    writer.retune(300, 433e6)
    writer.commit()
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "w.sigmf-meta"))
    theirs.validate()
    assert (theirs.get_global_field("core:sample_rate"), writer.samples) == (5e6, 600)
    assert [capture["core:frequency"] for capture in theirs.get_captures()] == [915e6, 433e6]
    np.testing.assert_allclose(theirs.read_samples().reshape(-1, 2).T, rows, atol=0.012)
    np.testing.assert_allclose(read(tmp_path / "w"), rows, atol=0.006)
    with pytest.raises(ValueError, match="num_channels is 2, not 1"):
        open_recording(tmp_path / "w", channels=1)
    with pytest.raises(ValueError, match="do not fit 2"):
        writer.write(SIGNAL)


@pytest.mark.parametrize(
    ("format", "stored"),
    [("cs16", [32767, -32768, 0, 32767]), ("cs8", [127, -128, 0, 127]), ("cu8", [255, 0, 128, 255])],
)
def test_values_out_of_range_are_clipped_and_counted(format, stored, tmp_path, caplog):
    writer = RecordingWriter(tmp_path / f"a.{format}", PROFILE)
    writer.write(np.array([1.5, -np.inf, np.nan, 1], np.float32).view(np.complex64))
    writer.commit()
    assert np.fromfile(writer.files[0], {"cs16": "<i2", "cs8": "i1", "cu8": "u1"}[format]).tolist() == stored
    assert "2 values beyond" in caplog.text


def test_channels_stay_aligned_through_a_pipe_that_fills_up(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    rows = np.tile(SIGNAL, 150).reshape(3, -1)

    def send():
        writer = RecordingWriter(path, PROFILE, channels=3)
        writer.write(rows)
        writer.discard()

    threading.Thread(target=send, daemon=True).start()
    np.testing.assert_array_equal(read(path, channels=3), rows)


def test_a_wav_file_on_a_pipe_is_not_taken_for_raw_samples(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[wav_start(4800) + PCM.tobytes()], daemon=True).start()
    with pytest.raises(ValueError, match="carries a WAV file"):
        read(path)
