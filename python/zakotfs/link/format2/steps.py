"""The steps of the turbo receiver on one frame. Each is one call of a kernel that keeps the frame in cache.

With r the received symbols, s the grid's symbols and A the Zak-OTFS modulator, r = H A s + noise.
H varies in time: H x = Σ_j h_j ∗ (u_j x), for the taps h_j at knot j and its hat function u_j.
The receiver's belief is that s has the mean s̄ and, for each stream, the variance `doubt`.
"""

from typing import NamedTuple

from ... import _kernels, dsp
from ...dsp.arrays import Array
from ...fec import ldpc
from .tables import FILTER_PHASES, Tables

Values = list[float]
"""One for each antenna, or one for each stream."""


class Report(NamedTuple):
    """Delays and Dopplers are in the grid's bins.

    Attributes:
        symbols: y.
        taps: from the first stream to the strongest antenna, over delay and Doppler.
        powers: of the signal at each antenna.
        unexplained: the power in each row of r that is clearly not signal, on the scale of the first
            estimate. The signal is taken to be not much above the frame's median power.
        capacity: the mean of log₂ det(I + Hᴴ N⁻¹ H) over time and frequency, per stream.
    """

    symbols: Array
    taps: Array
    powers: Values
    unexplained: Values
    capacity: float
    delay_spread: float
    mean_doppler: float
    doppler_spread: float


class Steps:
    """One thread's working memory, reused from frame to frame."""

    def __init__(self, tables: Tables, antennas: int) -> None:
        self._tables, self._kernel = tables, _kernels.TurboFrame(tables, antennas)

    def receive(self, samples: Array, start: float, cycles: float) -> Values:
        """r[n] = (g ∗ (samples − DC) · exp(−j 2π cycles t))(start + n) / level, for the receive filter g.

        Returns each antenna's level, the RMS of its samples.
        """
        tables = self._tables
        whole, phase = divmod(round(start * FILTER_PHASES), FILTER_PHASES)
        first = whole - tables.period * tables.factor - tables.filter_width // 2
        return self._kernel.receive(samples, first, phase, cycles)

    def survey(self) -> tuple[int, list[tuple[int, float]]]:
        """Correlate r with the pilot's chirp, at every repeat and at every delay near the preamble's.

        Returns the delay of the strongest path, which becomes delay zero, and up to four places for the
        center of the Doppler band, likeliest first. The repeats give the strong paths' spectrum only
        modulo the Doppler period. A center is likely if it leaves little of that outside the band, and
        lies near the preamble's own frequency. Each is a bin, with its cost in nats over the first.
        """
        return self._kernel.survey()

    def estimate(self, center: int) -> Values:
        """The first H, from the pilots, for a Doppler band around this bin. It also forgets the belief.

        A Wiener filter with the surveyed spectrum smooths the pilot's repeats. Sparse Bayesian learning
        then finds the paths' delays and powers, and LMMSE their gains. Each sample is weighted by
        1 / (noise + the echoes of data that fall on it). Returns each antenna's noise power.
        """
        return self._kernel.estimate(center)

    def refine(self, trust: float) -> None:
        """Estimate H again, with the belief as a pilot.

        With x̄ = A s̄, the taps plus the correlation of r − H x̄ with u_j x̄ are an unbiased estimate in
        white noise. What it adds to `trust` times the first estimate is fitted with learned paths and
        with the modes in time that stand out from the noise.

        Before that, phase noise is taken out of r. The angle between r and H x̄ in each run of 16
        symbols goes through a Kalman smoother for the likeliest random walk, if any is likelier than none.
        """
        self._kernel.refine(trust)

    def cancel(self) -> Values:
        """The mean power of r − H A s̄ at each antenna."""
        return self._kernel.cancel()

    def equalize(self, doubt: Values, noise: Values, cancel: bool, polish: bool) -> tuple[Array, Values]:
        """y = s̄ + Aᴴ W (r − H A s̄) / μ, with W = Hᴴ (H V Hᴴ + N)⁻¹ and μ its mean gain.

        V and N are the diagonal matrices of `doubt` and `noise`. W is computed for each knot and
        frequency, as if the channel stood still there. `polish` adds a step of iterative refinement
        toward the exact W. Without `cancel`, it takes the residual that `cancel()` has just left, or
        else r itself: the pilots then count as unknown data, which is faster.
        Returns the header's part of y, and the variance 1/μ − doubt that y should have.
        """
        return self._kernel.equalize(doubt, noise, cancel, polish)

    def calibrate(self, header: Array) -> Values:
        """The variance τ of y, measured on the header. y is scaled so that its power is 1 + τ.

        Without that anchor, the loop could trade the channel's gain against the symbols' size.
        """
        return self._kernel.calibrate(header)

    def demap(self, points: dsp.Constellation) -> Array:
        """The payload's LLRs: (min over points with a 1 − min over those with a 0) of |y − point|² / τ."""
        return self._kernel.demap(points.levels, ldpc.LLR_SCALE)

    def feed_back(
        self, points: dsp.Constellation, extrinsic: Array, weight: float, damping: float, doubt: Values
    ) -> Values:
        """Expectation propagation. Returns the new doubt.

        Given y and `weight` times the decoder's LLRs, a symbol has the mean m and on average the
        variance γ. Less what y itself said, that is s̄ = (m − y γ/τ) / (1 − γ/τ) with the doubt
        γ / (1 − γ/τ). The belief moves by the share `damping` toward those.
        """
        return self._kernel.feed_back(points.levels, extrinsic, weight / ldpc.LLR_SCALE, damping, doubt)

    def report(self, noise: Values, back: Array) -> Report:
        """What is known of the frame now. `back` leads from the rows of r to the antennas."""
        symbols, taps, *numbers = self._kernel.report(noise, back)
        return Report(symbols, taps.T, *numbers)  # type: ignore[arg-type]
