"""The cross-ambiguity function, the paper's equation 10."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..arrays import Array, Shape, centered, energy, phasor
from ..waveform import Waveform
from ..waveform.grids import as_grids, inverse_zak


def cross_ambiguity(
    wf: Waveform, received: ArrayLike, sent: ArrayLike, shape: Shape | None = None, delay: int = 0
) -> Array:
    """ĥ[k, l] = Σ y[k′, l′] x*[k′ − k, l′ − l] exp(−j 2π l (k′ − k) / MN) / Σ |x|².

    Args:
        received: grids y.
        sent: the pilot x: one grid for all frames, or one for each.
        shape: delay and Doppler bins to give, centered on zero; by default one period.
        delay: centers the delays on this bin instead.
    """
    rows, columns = shape or wf.shape
    z, s = inverse_zak(as_grids(wf, received)), inverse_zak(as_grids(wf, sent))
    if len(s) not in (1, len(z)):
        raise ValueError(f"sent must be one grid or {len(z)}, not {len(s)}")
    scale = energy(s)
    if not scale.all():
        raise ValueError("sent must not be all zeros")
    z = np.roll(z, -delay, axis=1)
    swapped = 2 * columns < rows
    if swapped:
        z, s, rows, columns = scipy.fft.fft(z, norm="ortho"), scipy.fft.fft(s, norm="ortho"), columns, rows
    reference = s.conj() / scale[:, None]
    bins = (-1 if swapped else 1) * centered(columns)
    out = np.empty((len(z), rows, columns), np.complex64)
    for row, shift in enumerate(centered(rows)):
        out[:, row] = scipy.fft.fft(np.roll(z, -shift, axis=1) * reference)[:, bins % wf.symbols]
    if swapped:
        return (out * phasor(np.outer(centered(rows), centered(columns)) / wf.symbols)).swapaxes(1, 2)
    return out
