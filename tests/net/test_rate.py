import math
import random
import statistics

import pytest

from two_stations import FRAME, LADDER, Air, Pair


def best_fixed(**air):
    """The best mode's bytes per frame, from the air's own law and with no overhead at all."""
    rng, way = random.Random(0), Air(**air)
    near = [mcs for mcs, rung in enumerate(LADDER) if -6 < rung.required_snr_db - way.snr < 2]
    return max(
        LADDER[mcs].capacity * sum(good for _ in range(1000) for *_, good in way.carry(mcs, rng)) / 1000
        for mcs in near
    )


@pytest.mark.parametrize("sides", [(0,), (0, 1)], ids=["one way", "both ways"])
def test_steps_in_snr_are_followed_within_half_a_second(sides):
    pair = Pair().run(0.2)
    for snr in (5.5, 15.5, 25.5, 5.5, 25.5, 15.5, 5.5):
        pair.set_air(snr=snr)
        pair.run(1, pair.saturate(*sides))
        assert all(pair.rate(1 - side, 0.5) > 0.85 * best_fixed(snr=snr) for side in sides), snr
    assert [end.counters.packets_abandoned for end in pair.ends] == [0, 0]


@pytest.mark.parametrize(
    "air",
    [
        {"wiped": 0.1},
        {"damaged": 0.1},
        {"damaged": 0.25},
        {"bias": 3},
        {"bias": 10},
        {"bias": -2},
        {"fading": 2},
    ],
    ids=str,
)
def test_random_loss_fading_and_a_wrong_sinr_cost_little(air):
    pair = Pair(air=air)
    pair.run(4, pair.saturate(0))
    assert pair.rate(1, 2) > 0.88 * best_fixed(snr=18.5, **air)


@pytest.mark.parametrize(("period", "share"), [(6.3, 0.85), (25, 0.85), (600, 1.1)])
def test_fast_fading_does_not_mislead_and_slow_fading_is_followed(period, share):
    pair = Pair(air={"delay": 0.008})
    depth = 2.5 if period < 100 else 6
    levels = [5.5 + depth * math.sin(2 * math.pi * frame / period) for frame in range(1200)]
    best = max(
        rung.capacity * sum(Air().chance(mcs, snr) for snr in levels) / 1200
        for mcs, rung in enumerate(LADDER)
    )
    for snr in levels[:100] + levels:
        pair.set_air(snr=snr)
        pair.run(FRAME, pair.saturate(0))
    assert pair.rate(1, 1200 * FRAME) > share * best


def test_an_overloaded_receiver_asks_for_a_little_more_margin_until_it_has_time_again():
    pair, modes = Pair(), []
    for load in (0.5, 2.0, 0.5):
        pair.run(0.7, lambda load=load: (pair.saturate(0)(), pair.ends[1].rate.note_load(load, 1)))
        modes.append(statistics.median(sent.mcs for sent in pair.airs[0].log[-50:]))
    assert 2 <= modes[0] - modes[1] <= 4
    assert abs(modes[2] - modes[0]) <= 1


def test_each_direction_has_its_own_mode():
    pair = Pair()
    pair.airs[0].snr, pair.airs[1].snr = 24.5, 3.5
    pair.run(1, pair.saturate(0, 1))
    for end, air in zip(pair.ends, pair.airs, strict=True):
        assert math.isclose(LADDER[end.mcs].required_snr_db, air.snr - 1, abs_tol=1.5)
        assert end.status()["peer_snr_db"] == pytest.approx(air.snr, abs=0.5)
