"""The preamble."""

import functools

import numpy as np
import scipy.fft

from ...dsp.arrays import Array
from ...fec.scrambling import shift_register

PREAMBLE_PERIOD = 64
PREAMBLE_POWER = 2.0


@functools.cache
def preamble_spectrum() -> Array:
    """±1 on each bin, in FFT order. Flat, so its delays are orthogonal; random, so its shifts are unlike."""
    return 1 - 2 * shift_register([1, 0, 0, 0, 0, 0], PREAMBLE_PERIOD).astype(np.float32)


@functools.cache
def preamble() -> Array:
    """A, A, −A. A tone or DC repeats too, but does not change sign."""
    period = scipy.fft.ifft(preamble_spectrum(), norm="ortho") * PREAMBLE_POWER**0.5
    return np.concatenate([period, period, -period]).astype(np.complex64)
