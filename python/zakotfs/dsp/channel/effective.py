"""The effective channel h_eff[k, l]: paths as the pulse and its matched filter see them."""

import functools

import numpy as np

from ..arrays import Array, Shape, centered, energy, phasor, resize_taps
from ..waveform import Waveform
from .paths import Paths, warn_if_too_wide


@functools.lru_cache(maxsize=32)
def _window_products(wf: Waveform, shape: Shape, nodes: int) -> tuple[Array, Array, Array]:
    """Times x in frames, W₂(x) W₂(x + k / MN) on them, and the transform from x to Doppler bins."""
    x = centered(2 * (wf.window_reach * nodes // wf.symbols) + 1) / nodes
    n = np.arange(len(x)) - len(x) // 2 if nodes == wf.symbols else x * wf.symbols
    products = wf.window_at(n) * wf.window_at(n + centered(shape[0])[:, None]) / nodes
    return x, products.astype(np.float32), phasor(-np.outer(x, centered(shape[1])))


def path_taps(wf: Waveform, paths: Paths, shape: Shape) -> Array:
    """`effective_channel` without its warning, for paths that are hypotheses rather than a channel."""
    dopplers = paths.dopplers * wf.duration
    # The window is smooth, so its sum needs only enough nodes to keep the Doppler bins apart.
    span = shape[1] + np.abs(dopplers).max(initial=0) + 2 * wf.doppler_shape.tap_reach
    nodes = min(wf.symbols, 1 << max(int(span).bit_length(), 6 if wf.window_span is None else 8))
    x, products, transform = _window_products(wf, shape, nodes)
    along_delay = wf.delay_shape.ambiguity(shape[0], paths.delays * wf.bandwidth, dopplers / wf.symbols)
    along_delay *= paths.gains.astype(np.complex64)[..., None]
    gains = along_delay.swapaxes(-1, -2) @ phasor(dopplers[..., None] * x)
    gains *= products
    return (gains.reshape(-1, len(x)) @ transform).reshape(*gains.shape[:-1], shape[1])


def effective_channel(wf: Waveform, paths: Paths, shape: Shape | None = None) -> Array:
    """h_eff = w̃ *σ h_phy *σ w on the lattice (the paper's equation 6), with t = 0 at the frame's center.

    Args:
        shape: delay and Doppler bins to give, by default one period (M, N).

    Returns:
        Taps with zero delay and Doppler at [shape[0] // 2, shape[1] // 2]; one such array per realization.
    """
    spreads = (float(np.ptp(values, axis=-1).max(initial=0)) for values in (paths.delays, paths.dopplers))
    warn_if_too_wide(wf, *spreads)
    return path_taps(wf, paths, shape or wf.shape)


@functools.lru_cache(maxsize=32)
def noise_taps(wf: Waveform) -> Array:
    """The taps of R: noise after the matched filter has covariance N0 · R."""
    taps = path_taps(wf, Paths(1, 0, 0), wf.tap_shape(0, 0))
    k, l = np.nonzero(np.abs(taps) > 2e-6)
    reach = (np.abs(index - size // 2).max() for index, size in zip((k, l), taps.shape, strict=True))
    rows, columns = (2 * int(bins) + 1 for bins in reach)
    return resize_taps(taps, (rows, columns))


def nmse(estimate: Array, truth: Array) -> Array:
    """Σ |estimate − truth|² / Σ |truth|² for each frame. A tap that one of them lacks is zero there."""
    rows, columns = np.maximum(estimate.shape[1:], truth.shape[1:]).tolist()
    error = resize_taps(estimate, (rows, columns)) - resize_taps(truth, (rows, columns))
    return energy(error) / np.maximum(energy(truth), 1e-30)
