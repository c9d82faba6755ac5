import dataclasses
import json

import numpy as np
import pytest
from gnuradio.zakotfs import dsp
from gnuradio.zakotfs.dsp.radar.bearing import AntennaRow
from hypothesis import given
from hypothesis import strategies as st

from oracles import ROOT
from reference.traffic import BINS, CARRIER, SCALES, STEP, identities_hold, traffic


def detection(metres, speed, snr_db=20.0, **fields):
    return dsp.Target(*([metres, speed] / SCALES), 1, snr_db, **fields)


def test_five_targets_keep_their_identities():
    assert sum(map(identities_hold, range(20))) >= 19


@pytest.mark.parametrize("seed", range(2))
def test_tracks_equal_stone_soups(seed):
    expected = json.loads((ROOT / "tests/data/stone_soup_tracks.json").read_text())[seed]
    tracker = dsp.Tracker(CARRIER, range_slip=0)
    for (time, _, targets), theirs in zip(traffic(seed), expected, strict=True):
        own = sorted([track.range, track.speed] for track in tracker.update(time, targets, BINS))
        np.testing.assert_allclose(own, theirs, atol=1e-3)
    assert len(own) == 5


def test_a_track_is_confirmed_coasts_and_ends():
    tracker = dsp.Tracker(CARRIER)
    scans = [[detection(900 - 20 * STEP * scan, 20)] * (scan < 5 or scan > 14) for scan in range(18)]
    tracks = [tracker.update(scan * STEP, targets, BINS) for scan, targets in enumerate(scans)]
    assert [[track.identity for track in own] for own in tracks] == [[]] * 2 + [[1]] * 9 + [[]] * 6 + [[2]]
    assert (tracks[10][0].misses, tracks[10][0].range) == (6, pytest.approx(900 - 200 * STEP))


@pytest.mark.parametrize("step", [0.0035, 0.227, 0.9])
def test_a_path_with_doppler_but_a_fixed_delay_keeps_its_track(step):
    tracker = dsp.Tracker(CARRIER)
    for scan in range(400):
        tracks = tracker.update(scan * step, [detection(1200, 39, 50)], (BINS[0], 1 / step))
    assert [track.identity for track in tracks] == [1]
    assert tracks[0].range == pytest.approx(1200, abs=15)


def test_bearings_tell_apart_what_range_and_speed_do_not(rng):
    tracker = dsp.Tracker(CARRIER)
    for scan in range(30):
        pair = [
            detection(900 - 9 * STEP * scan + rng.normal(0, 3), 9, bearing=bearing) for bearing in (-0.5, 0.5)
        ]
        tracks = tracker.update(scan * STEP, pair[:: (-1) ** scan], BINS)
    assert [track.bearing for track in tracks] == pytest.approx([-0.5, 0.5])


def test_time_must_not_run_backwards():
    tracker = dsp.Tracker(CARRIER)
    tracker.update(1.0, [], BINS)
    with pytest.raises(ValueError, match="time must be"):
        tracker.update(0.5, [], BINS)


@given(st.integers(2, 4), st.floats(0.3, 0.5), st.floats(-1.2, 1.2), st.floats(-1.2, 1.2), st.integers(0, 99))
def test_a_calibrated_row_gives_the_bearing_of_a_plane_wave(antennas, spacing, known, wanted, seed):
    receivers = np.exp(2j * np.pi * np.random.default_rng(seed).random(antennas))

    def heard(bearing):
        # The phases of the exact distances from a source 100,000 wavelengths away.
        distances = np.hypot(1e5 * np.sin(bearing) - spacing * np.arange(antennas), 1e5 * np.cos(bearing))
        return dataclasses.replace(detection(0, 0), gains=tuple(receivers * np.exp(-2j * np.pi * distances)))

    row = AntennaRow(spacing)
    row.calibrate(heard(known), known)
    assert row.locate(heard(wanted)).bearing == pytest.approx(wanted, abs=1e-3)
