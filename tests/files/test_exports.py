import json

import numpy as np
import pytest
import scipy.io
from gnuradio.zakotfs import dsp, files, link
from gnuradio.zakotfs.files import exports

PROFILE = link.make_profile("narrow")


def load(path):
    return dict(np.load(path)) if path.suffix == ".npz" else scipy.io.loadmat(path, squeeze_me=True)


def exported(path, frames):
    export = files.FrameExport(path, PROFILE)
    export.add(frames)
    export.commit()
    assert list(path.parent.iterdir()) == [path]
    return load(path)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_the_export_shows_the_channel_and_the_symbols(name, tmp_path):
    wf, receiver = PROFILE.waveform, link.Receiver(PROFILE)
    sent = link.transmit([bytes(range(100))] * 9, PROFILE)
    paths = dsp.Paths([1, 0.5], [0, 3 / wf.bandwidth], [0, 0])
    receiver.submit(dsp.apply_paths(wf, paths, np.pad(sent, 999), snr_db=45))
    receiver.finish()
    out = exported(tmp_path / name, receiver.collect()[0])
    count = len(sent) // PROFILE.frame_samples
    assert (list(out["status"]), list(out["sequence"])) == (["ok"] * count, list(range(count)))
    assert json.loads(str(out["link"]))["profile"] == out["profile"] == "narrow"
    assert (out["delay_step"], out["doppler_step"]) == pytest.approx((1 / wf.bandwidth, 1 / wf.duration))
    assert np.median(np.abs(np.abs(out["symbols"].real) - 0.5**0.5)) < 0.1
    taps = out["taps"][0]
    assert max(range(2, 6), key=lambda lag: abs(np.vdot(taps[:-lag], taps[lag:]))) == 3


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_what_a_frame_lacks_is_not_a_number(name, tmp_path):
    frames = [
        link.Frame(None, meta={"status": "bad_header", "rx_time": (5, 0.25)}),
        link.Frame(None, meta={"mcs": 3, "note": None}, symbols=[1, 2j], taps=np.eye(2)),
        link.Frame(None, meta={"status": "ok"}, symbols=[3, 4, 5]),
    ]
    out, nan = exported(tmp_path / name, frames), np.nan
    np.testing.assert_array_equal(out["symbols"], [[nan] * 3, [1, 2j, nan], [3, 4, 5]])
    np.testing.assert_array_equal(out["taps"], [np.full((2, 2), nan), np.eye(2), np.full((2, 2), nan)])
    np.testing.assert_array_equal([out["mcs"], out["rx_time_1"]], [[nan, 3, nan], [0.25, nan, nan]])
    assert list(out["status"][::2]) == ["bad_header", "ok"]


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_no_frames_still_make_a_file(name, tmp_path):
    assert exported(tmp_path / name, [])["symbols"].size == 0


def test_a_mat_file_keeps_what_fits_and_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(exports, "MAX_MAT_BYTES", 250)
    assert exported(tmp_path / "a.mat", [link.Frame(None, symbols=np.ones(10))] * 5)["symbols"].shape == (
        3,
        10,
    )
    assert "first 3 frames and lacks 2" in caplog.text


def test_a_bad_name_fails_at_once_and_a_discarded_export_leaves_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"\.npz or \.mat"):
        files.FrameExport(tmp_path / "a.csv", PROFILE)
    with pytest.raises(FileNotFoundError, match="none/a.npz"):
        files.FrameExport(tmp_path / "none/a.npz", PROFILE)
    files.FrameExport(tmp_path / "a.npz", PROFILE).discard()
    assert not list(tmp_path.iterdir())
