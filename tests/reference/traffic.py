"""Detections of five targets, two of which cross, and Stone Soup's tracks of them.

Run with Stone Soup installed, this prints tests/data/stone_soup_tracks.json.
"""

import datetime
import json

import numpy as np
import scipy.optimize
from gnuradio.zakotfs import dsp

CARRIER, STEP, SCANS = 5.8e9, 0.227, 60
BINS = 1 / 1.92e6, 1 / STEP
SCALES = np.array([1, 1 / CARRIER]) * 299_792_458 / 2
# The first two meet after 7 s, and are only 4 m/s apart. The next two pass each other head-on.
STARTS = np.array([[1000, 18], [1028, 22], [1900, 15], [1700, -14], [600, -30]], float)


def traffic(seed, detection=0.8, false_alarms=2.0):
    """For each scan: its time, the true ranges and speeds, and the detections in random order."""
    rng, truth = np.random.default_rng(seed), STARTS.copy()
    for scan in range(SCANS):
        seen = truth[rng.random(len(truth)) < detection] / SCALES
        snrs = rng.uniform(15, 25, len(seen))
        seen += rng.normal(size=seen.shape) * BINS * np.sqrt(1.5 / np.pi**2 / 10 ** (snrs[:, None] / 10))
        false = rng.uniform([0, -1700], [20e-6, 1700], (rng.poisson(false_alarms), 2))
        rows = np.c_[np.vstack([seen, false]), np.r_[snrs, np.full(len(false), 13.0)]]
        yield scan * STEP, truth.copy(), [dsp.Target(d, f, 1, snr) for d, f, snr in rng.permutation(rows)]
        truth[:, 1] += rng.normal(0, 0.3 * STEP**0.5, len(truth))
        truth[:, 0] -= truth[:, 1] * STEP


def identities_hold(seed):
    """Whether, from the twelfth scan on, each target always has the same track within 40 m and 3 m/s."""
    tracker, seen = dsp.Tracker(CARRIER), set()
    for scan, (time, truth, targets) in enumerate(traffic(seed)):
        tracks = tracker.update(time, targets, BINS)
        if scan >= 11:
            apart = (np.abs(truth[:, None] - [[own.range, own.speed] for own in tracks]) / [40, 3]).max(
                axis=2
            )
            pairs = zip(*scipy.optimize.linear_sum_assignment(apart**2), strict=True)
            seen.add(tuple(tracks[column].identity for row, column in pairs if apart[row, column] < 1))
    return len(seen) == 1 and len(*seen) == len(STARTS)


def stone_soup(scans):
    """For each scan, the sorted ranges and closing speeds from Stone Soup's GNN Kalman tracker."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    def detections():
        for time, _, targets in scans:
            now = datetime.datetime(2000, 1, 1) + datetime.timedelta(seconds=time)
            measured = (dsp.Tracker(CARRIER).measurement(target, BINS) for target in targets)
            yield (
                now,
                {
                    Detection(value * [1, -1], now, LinearGaussian(2, (0, 1), error))
                    for value, error in measured
                },
            )

    predictor, updater = KalmanPredictor(ConstantVelocity(1.0)), KalmanUpdater(None)
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 20**0.5))
    prior = GaussianState([0, 0], np.zeros((2, 2)))
    initiator = MultiMeasurementInitiator(prior, UpdateTimeStepsDeleter(3), associator, updater, min_points=3)
    for _, tracks in MultiTargetTracker(
        initiator, UpdateTimeStepsDeleter(7), detections(), associator, updater
    ):
        yield sorted(
            [round(track.state_vector[0, 0], 4), round(-track.state_vector[1, 0], 4)] for track in tracks
        )


if __name__ == "__main__":
    print(json.dumps([list(stone_soup(traffic(seed))) for seed in range(2)], separators=(",", ":")))
