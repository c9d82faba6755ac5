"""Air format 2's receiver in plain double precision: the equations of `steps.py`, with no kernel.

`PlainReader` runs them in the product's own loop, with a sum-product decoder and LLRs that are not rounded.
"""

import numpy as np
import scipy.fft
import scipy.special
from gnuradio.zakotfs.fec.ldpc import LLR_SCALE
from gnuradio.zakotfs.link.format2.modes import MCS
from gnuradio.zakotfs.link.format2.reader import Reader
from gnuradio.zakotfs.link.format2.steps import Report

from reference.ldpc import ReferenceDecoder

HEADER = 128


def power(values):
    return np.abs(values) ** 2


def turn(cycles):
    return np.exp(2j * np.pi * cycles)


def middle(values):
    return np.sort(values)[len(values) // 2]


def centered(count):
    return np.arange(count) - count // 2


def gram_of(matrices):
    # With `@`, one column makes a strided dot product, in which Debian 12's OpenBLAS reads too far.
    return np.einsum("...as,...at->...st", matrices.conj(), matrices)


def learn_paths(atoms, weights, snapshots, noise, independent):
    """Greedy sparse Bayesian learning. Returns the chosen atoms, their powers and the fit's freedom."""
    weighted = atoms.conj() * weights
    matches, energies = weighted @ snapshots.T, np.sum(weighted * atoms, axis=1).real
    powers, history = np.zeros(len(atoms)), []
    for _ in range(48):
        ratios = power(matches).sum(axis=1) / (energies + 1e-20) / noise
        best = ratios.argmax()
        if ratios[best] <= 1 + 3 / independent**0.5 + 3 / independent:
            break
        added = (ratios[best] - 1) / energies[best]
        direction = weighted @ atoms[best] - sum(k * u * u[best].conj() for k, u in history)
        history.append((added / ratios[best], direction))
        matches = matches - history[-1][0] * np.outer(direction, matches[best])
        energies = np.maximum(energies - history[-1][0] * power(direction), 1e-4 * energies)
        powers[best] += added
    paths = np.flatnonzero(powers)
    return paths, powers[paths], np.minimum(powers * energies, 1).sum()


def lmmse(atoms, powers, weights, snapshots):
    weighted = atoms.conj() * weights
    return np.linalg.solve(weighted @ atoms.T + np.diag(1 / powers), weighted @ snapshots.T)


class PlainSteps:
    """Signals have `size` zeros before time 0. Taps are (antennas, streams, knots, taps)."""

    def __init__(self, tables, antennas):
        self.t = t = tables
        self.antennas, self.bins = antennas, 2 * t.blocks
        offsets = centered(t.size)
        self.segments = t.size + t.hop * np.arange(t.knots)[:, None] + offsets
        self.span = self.segments.max() + 1
        self.hat = np.maximum(1 - np.abs(offsets) / t.hop, 0)
        self.taper = np.sin(np.pi / 2 * np.minimum((t.size / 2 - np.abs(offsets)) / (t.size / 2 - t.hop), 1))
        self.folded = centered(len(t.window)) % (t.delay_bins * t.doppler_bins)
        self.stream_of = t.cells // (t.delay_bins * t.doppler_bins)
        self.headers = t.streams * HEADER

    def receive(self, samples, start, cycles):
        t, samples = self.t, samples.astype(complex)
        mean, strength = samples.mean(axis=1), samples.var(axis=1) + 1e-36
        dc = mean * (power(mean) * samples.shape[1] > 10 * t.factor * strength)
        turned = (samples - dc[:, None]) * turn(-cycles * np.arange(samples.shape[1]))
        whole, phase = divmod(round(start * 8), 8)
        times = whole + t.factor * np.arange(-t.period, t.length + t.period + 2 * t.spread + 64)
        margin = t.factor * (2 * t.period + 2 * t.spread + 256)
        padded = np.pad(turned, ((0, 0), (margin, margin)))
        self.rows = np.array([np.correlate(row, t.filters[phase], "same")[margin + times] for row in padded])
        self.rows /= np.sqrt(strength)[:, None]
        return np.sqrt(strength).tolist()

    def _blocks(self, row, stream, offsets):
        return row[self.t.block_times[:, None] + stream * self.t.pilot_rows + offsets]

    def survey(self):
        t, search = self.t, self.t.period + self.t.spread
        offsets = t.period + np.arange(-search, search + t.pilot_rows)
        echoes = np.array(
            [
                [np.correlate(block, t.chirps[stream]) for block in self._blocks(row, stream, offsets)]
                for row in self.rows
                for stream in range(t.streams)
            ]
        )
        strength = power(echoes).sum(axis=(0, 1))
        peak = t.spread + strength[t.spread : len(strength) - t.spread].argmax()
        self.origin, floor, near = peak - search, middle(strength), peak + centered(2 * t.spread + 1)
        shares = np.maximum(strength[near] - floor * (1 + 2 / (len(echoes) * t.blocks) ** 0.5), 0)
        shares[t.spread] = max(shares[t.spread], 1e-6 * strength[peak])
        self.shares = shares / shares.sum()
        top = np.argsort(-shares)[:8]
        spectrum = (
            power(t.block_turns.conj() @ echoes[..., near[top]]).sum(axis=0) @ (shares / strength[near])[top]
        )
        self.spectrum = spectrum / spectrum.sum()
        self.floor = np.clip(floor / strength[peak], 1e-3, 0.5) / self.bins

        centers = centered(3 * self.bins)
        distance = np.abs((centers[:, None] - centered(self.bins) + t.blocks) % self.bins - t.blocks)
        outside = np.clip((distance - t.half_band) / 2, 0, 1) * 0.5 / self.floor
        cost = (outside + 2 * np.minimum(distance / t.half_band, 1) ** 2) @ self.spectrum
        cost += 2 * (centers / t.half_band) ** 2
        below = np.cumsum(np.maximum(self.spectrum - 2 * self.floor, 0)[centers % self.bins])
        least, found = cost.min(), []
        while len(found) < 4 and cost.min() < np.inf:
            best = cost.argmin()
            found.append((int(centers[best]), cost[best] - least))
            cost[np.abs(below - below[best]) <= 0.05] = np.inf
        return int(self.origin), found

    def estimate(self, center):
        t, delays = self.t, centered(2 * self.t.spread + 1)
        strong = delays[self.shares > 0.01 * self.shares[t.spread]]
        self.end = min(t.length + strong.max() + 8, t.knots * t.hop)
        lines = self.rows[:, t.period + self.origin :][:, : t.length + t.spread + 32]
        lines = lines * turn(-center * t.bin_width * np.arange(lines.shape[1]))
        band = t.blocks + centered(t.band_bins)
        measured = [self.spectrum[(band + center + step) % self.bins] for step in (-1, 0, 0, 1)]
        prior = np.maximum(np.mean(measured, axis=0) - self.floor / 2, 0.02 * np.mean(measured))
        turns, prior = t.block_turns[band].T.astype(complex), prior / prior.sum()
        lags = t.echo_times[:, None] - delays
        spanned = self.shares * (delays >= strong.min()) * (delays <= strong.max())
        known = ((lags >= 0) & (lags < t.pilot_rows)) @ spanned
        self.taps = np.zeros((self.antennas, t.streams, t.knots, 2 * t.reach + 1), complex)
        noises, self.whole, self.residual = [], power(lines).sum(axis=1) / t.length + 1e-12, None
        for antenna, line in enumerate(lines):
            first = min(strong.max() + 2, t.period - 8)
            clean = first + np.arange(max(t.period + strong.min() - 2 - first, 8))
            twice = line[clean] - 2 * line[clean + t.period] - line[clean + 2 * t.period]
            whole = self.whole[antenna]
            noises.append(max(min(middle(power(twice)) / 6 / np.log(2), 0.9 * whole), 1e-4 * whole + 1e-9))
            signal = max(whole - noises[-1], 0.1 * whole)
            weights = 1 / (noises[-1] + signal * (1.03 - known))
            inside = weights[(t.echo_times >= 0) & (t.echo_times < t.pilot_rows)].sum()
            covariance = turns * prior @ turns.conj().T + max(10 / (signal * inside), 1e-3) * np.eye(t.blocks)
            wiener = (turns * prior).conj().T @ np.linalg.inv(covariance)
            freedom = power(turns @ wiener).sum()
            for stream, echoes in enumerate(t.echoes.astype(complex)):
                bins = wiener @ self._blocks(line, stream, t.echo_times) * t.echo_turns[stream]
                paths, powers, _ = learn_paths(echoes, weights, turns @ bins, freedom, max(freedom, 1))
                gains = lmmse(echoes[paths], powers, weights, bins)
                gains *= turn(np.outer((paths - t.atoms // 2) / 4, centered(t.band_bins) * t.bin_width))
                self.taps[antenna, stream] = (gains @ t.knot_turns).T @ t.responses[paths]
        parts = power(lines[:, : t.length // 240 * 240]).reshape(self.antennas, 15, -1).mean(axis=2)
        usual = np.median(parts, axis=1)
        strength = power(self.taps).sum(axis=(1, 2, 3)) / t.knots
        signal = np.minimum(strength, usual * np.where(parts.max(axis=1) > 6 * usual, 1, 1.5)) + 1e-12
        self.unexplained = (self.whole - 1.15 * signal) * (strength + 1e-12) / signal
        self.received = np.zeros((self.antennas, self.span), complex)
        self.received[:, t.size : t.size + self.end] = lines[:, : self.end]
        self.pilot_taps, self.belief = self.taps.copy(), np.zeros(t.symbols, complex)
        self.turned = np.zeros(-(-self.end // 16))
        return noises

    def modulate(self, symbols, pilots=1):
        """A s."""
        t = self.t
        grids = np.zeros((t.streams, t.doppler_bins, t.delay_bins), complex)
        grids.ravel()[t.cells] = symbols
        for stream, chirp in enumerate(t.chirps):
            rows = (t.first_row + stream * t.pilot_rows + np.arange(t.pilot_rows)) % t.delay_bins
            grids[stream, 0, rows] = pilots * chirp * t.doppler_bins**0.5
        times = scipy.fft.ifft(grids, axis=1, norm="ortho").reshape(t.streams, -1)
        sent = np.zeros((t.streams, self.span), complex)
        sent[:, t.size : t.size + t.length] = np.hstack([pilots * t.lead, times[:, self.folded] * t.window])
        return sent

    def demodulate(self, signals):
        """The symbols s that bring A s closest to these signals."""
        t = self.t
        weighted = signals[:, t.size + t.body : t.size + t.length] * t.window
        times = np.zeros((t.streams, t.doppler_bins * t.delay_bins), complex)
        np.add.at(times, (slice(None), self.folded), weighted)
        times /= np.bincount(self.folded, t.window**2)
        return scipy.fft.fft(times.reshape(t.streams, t.doppler_bins, -1), axis=1, norm="ortho").ravel()[
            t.cells
        ]

    def echo(self, sent):
        """H x, tap by tap, where anything is observed."""
        t, out = self.t, np.zeros((self.antennas, self.span), complex)
        times, knots = np.arange(t.length + t.hop), np.arange(t.knots + 1) * t.hop
        for antenna, stream, tap in np.ndindex(self.antennas, t.streams, 2 * t.reach + 1):
            gains = np.interp(times, knots, np.append(self.taps[antenna, stream, :, tap], 0))
            out[antenna, t.size + tap - t.reach + times] += gains * sent[stream, t.size + times]
        out[:, : t.size] = out[:, t.size + self.end :] = 0
        return out

    def cancel(self):
        self.sent = self.modulate(self.belief)
        self.residual = self.received - self.echo(self.sent)
        return (power(self.residual).sum(axis=1) / self.end + 1e-9).tolist()

    def refine(self, trust):
        t, left = self.t, self.cancel()
        self._track_phase(left)
        strength = power(self.sent[:, t.size + t.body : t.size + t.length]).mean(axis=1)
        excess = t.streams * t.pilot_rows / t.delay_bins * (t.modes / t.blocks - 1)
        steps = 1 / np.maximum(strength, (strength + excess) / 1.6)
        self.residual[:, t.size : t.size + t.body] *= min(strength.min(), 1)
        own, shared = t.overlaps
        overlap = np.diag(own) + np.diag(shared[:-1], 1) + np.diag(shared[:-1], -1)
        pieces, segments = (
            scipy.fft.fft(self.sent[:, self.segments] * self.hat),
            self._spectra(self.residual, 1),
        )
        for link in np.ndindex(self.antennas, t.streams):
            antenna, stream = link
            gradient = scipy.fft.ifft(segments[antenna] * pieces[stream].conj())[:, centered(2 * t.reach + 1)]
            base, noise = trust * self.pilot_taps[link], left[antenna] * strength[stream] * steps[stream] ** 2
            weighed = steps[stream] * gradient + overlap @ (self.taps[link] - base)
            modes = t.time_basis @ weighed
            slow = modes[: t.slow_modes]
            paths, powers, freedom = learn_paths(t.responses, 1 / noise, slow, len(slow), len(slow))
            fitted = lmmse(t.responses[paths], powers, 1 / noise, modes).T @ t.responses[paths]
            held = power(fitted).sum(axis=1) / noise
            near = np.convolve(np.r_[held[0], held[0], held, 0, 0], [1, 2, 3, 2, 1], "valid") / 9 + 1e-9
            kept = np.maximum(1 - freedom * np.where(np.arange(t.modes) < t.slow_modes, 0.3, 1.5) / near, 0)
            self.taps[link] = base + t.time_basis.T @ (fitted * kept[:, None])

    def _track_phase(self, left):
        t = self.t
        times = slice(t.size, t.size + 16 * len(self.turned))
        residual, echo = self.residual[:, times], (self.received - self.residual)[:, times]
        across, sure = (
            (2 / np.array(left) @ values).reshape(-1, 16).sum(axis=1)
            for values in ((echo.conj() * residual).imag, power(echo))
        )
        steps, phase, doubt, cost, filtered = np.r_[0, 4e-5 * 1.6 ** np.arange(15)], 0, 0.1, 0, []
        for seen, precision in zip(self.turned + across / (sure + 1e-3), sure, strict=True):
            ratio = 1 + (doubt + steps) * precision
            cost += (np.log(ratio) + (seen - phase) ** 2 * precision / ratio) / 2
            phase, doubt = phase + (seen - phase) * (1 - 1 / ratio), (doubt + steps) / ratio
            filtered.append((phase, doubt))
        if cost[best := cost.argmin()] < cost[0] - 8:
            phases, doubts = np.array(filtered)[..., best].T
            for n in range(len(phases) - 2, -1, -1):
                phases[n] += doubts[n] / (doubts[n] + steps[best]) * (phases[n + 1] - phases[n])
            change = np.clip(phases - self.turned, -0.7, 0.7)
            self.turned += change
            moved = self.received[:, times] * np.repeat(np.exp(-1j * change) - 1, 16)
            self.received[:, times] += moved
            self.residual[:, times] += moved

    def _spectra(self, signals, window):
        return scipy.fft.fft(signals[:, self.segments] * window)

    def _responses(self, noise):
        """N^-½ H, of shape (knots, frequencies, antennas, streams)."""
        padded = np.zeros((*self.taps.shape[:3], self.t.size), complex)
        padded[..., centered(self.taps.shape[3])] = self.taps
        return scipy.fft.fft(padded).transpose(2, 3, 0, 1) / np.sqrt(noise)[:, None]

    def equalize(self, doubt, noise, cancel, polish):
        t, doubt = self.t, np.array(doubt)
        if cancel:
            self.cancel()
        left, whitened = self.received if self.residual is None else self.residual, self._responses(noise)
        gram = gram_of(whitened)
        inverse = np.linalg.inv(np.eye(t.streams) + gram * doubt)

        def solve(signals, less=0):
            spectra = self._spectra(signals / np.sqrt(noise)[:, None], self.taper)
            matched = np.einsum("jfas,ajf->sjf", whitened.conj(), spectra) - less
            out = np.zeros((t.streams, self.span), complex)
            pieces = scipy.fft.ifft(np.einsum("jfst,tjf->sjf", inverse, matched)) * self.hat
            for knot, times in enumerate(self.segments):
                out[:, times] += pieces[:, knot]
            return out

        update = solve(left)
        if polish:
            update += solve(left - self.echo(update * doubt[:, None]), self._spectra(update, self.taper))
        gains = (
            np.einsum("jfst,jfts->js", inverse, gram)[max(t.body // t.hop, 1) : -1].real.mean(axis=0) / t.size
        )
        gains = np.maximum(gains, 1e-6)
        self.estimates = self.belief + self.demodulate(update) / gains[self.stream_of]
        header = self.estimates[: self.headers].reshape(t.streams, -1).astype(np.complex64)
        return header, np.maximum(1 / gains - doubt, 1e-6).tolist()

    def calibrate(self, header):
        self.known, streams = header.ravel(), self.t.streams

        def error():
            return np.maximum(
                power(self.estimates[: self.headers] - self.known).reshape(streams, -1).mean(axis=1), 1e-5
            )

        strength, rough = power(self.estimates[self.headers :]).reshape(-1, streams).mean(axis=0), error()
        size = np.sqrt(np.maximum(strength - rough, 0.25))
        self.estimates /= (1 + (size - 1) / (1 + rough**2 / 0.09))[self.stream_of]
        self.variance = error()
        return self.variance.tolist()

    def _likelihoods(self, points):
        """Logarithms, (levels, I or Q, symbols), and each level's bits."""
        y, variance = self.estimates[self.headers :], self.variance[self.stream_of[self.headers :]]
        bits = np.arange(len(points.levels))[:, None] >> np.arange(points.axis_bits)[::-1] & 1
        return -((np.array([y.real, y.imag]) - points.levels[:, None, None]) ** 2) / variance, bits

    def demap(self, points):
        metric, bits = self._likelihoods(points)
        llrs = [metric[own == 0].max(axis=0) - metric[own == 1].max(axis=0) for own in bits.T]
        return LLR_SCALE * np.reshape(llrs, (points.bits, -1))

    def feed_back(self, points, extrinsic, weight, damping, doubt):
        (metric, bits), streams = self._likelihoods(points), self.t.streams
        priors = extrinsic.reshape(points.axis_bits, 2, -1) * (weight / LLR_SCALE)
        odds = scipy.special.softmax(metric - np.tensordot(bits, priors, 1), axis=0)
        mean, square = np.tensordot(points.levels, odds, 1), np.tensordot(points.levels**2, odds, 1)
        spread = (square - mean**2).sum(axis=0).reshape(-1, streams).mean(axis=0)
        shares = np.clip(spread / self.variance, 1e-4, 0.95)
        share, y = shares[self.stream_of[self.headers :]], self.estimates[self.headers :]
        fresh = (mean[0] + 1j * mean[1] - share * y) / (1 - share)
        self.belief = np.r_[self.known, (1 - damping) * self.belief[self.headers :] + damping * fresh]
        return np.minimum(
            (1 - damping) * np.array(doubt) + damping * self.variance * shares / (1 - shares), 1
        ).tolist()

    def report(self, noise, back):
        t, whitened = self.t, self._responses(noise)
        capacity = np.log2(np.linalg.det(np.eye(t.streams) + gram_of(whitened)).real)
        near = self.taps[..., t.reach + centered(t.report_rows)]
        taps = np.einsum("ab,bsjd,jl->asdl", back, near, t.report_turns)
        strength = power(taps).sum(axis=1)
        powers = strength.sum(axis=(1, 2))
        kept = strength[powers.argmax()] * (strength[powers.argmax()] > 1e-3 * powers.max()) + 1e-30
        delays, dopplers = np.meshgrid(centered(t.report_rows), centered(t.report_columns), indexing="ij")
        spreads = [np.cov(axis.ravel(), aweights=kept.ravel(), ddof=0) ** 0.5 for axis in (delays, dopplers)]
        numbers = capacity.mean() / t.streams, spreads[0], np.average(dopplers, weights=kept), spreads[1]
        return Report(
            self.estimates,
            taps[powers.argmax(), 0],
            powers.tolist(),
            self.unexplained.tolist(),
            *map(float, numbers),
        )


class PlainReader(Reader):
    def __init__(self, profile):
        super().__init__(profile.layout, profile.max_doppler / profile.bandwidth, profile.tap_shape)

    def make_steps(self, antennas):
        return PlainSteps(self.tables, antennas)

    def make_decoder(self, header):
        return ReferenceDecoder(self._layout.code(MCS[header.mcs]))
