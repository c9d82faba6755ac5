"""Combining antennas before the channel is known. Samples are (antennas, samples)."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...dsp.arrays import Array


def principal_axes(samples: Array, starts: ArrayLike, length: int) -> Array:
    """For each stretch of the samples, the unitary matrix that makes the antennas uncorrelated.

    An interferer from one direction then lies in one row, and leaves the others clean.
    """
    return np.linalg.eigh(_kernels.covariances(samples, starts, length))[1].conj().swapaxes(1, 2)


def combine(axes: Array, samples: Array, starts: ArrayLike, length: int | None = None) -> Array:
    """Each stretch times its matrix: (antennas, stretches, length)."""
    return _kernels.combine(samples, starts, length or samples.shape[1], axes)


def levels(samples: Array) -> list[float]:
    """Each antenna's power, without its DC."""
    return _kernels.covariances(samples, [0], samples.shape[1])[0].diagonal().real.tolist()
