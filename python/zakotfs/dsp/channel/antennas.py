"""The links between several transmit and receive antennas."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array
from .fading import ChannelModel
from .paths import Paths

MAX_PORTS = 8

CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
"""Between the outermost transmit antennas, and the outermost receive antennas: TS 38.104's uplink."""


def as_rows(samples: ArrayLike, antennas: int | None = None) -> Array:
    """Samples as (antennas, samples). Those of one antenna may lack the first axis."""
    stream = np.asarray(samples, np.complex64)
    rows = stream[None] if stream.ndim == 1 else stream
    if rows.ndim != 2 or not 1 <= len(rows) <= MAX_PORTS or antennas not in (None, len(rows)):
        wanted = "(samples,)" if antennas == 1 else f"({antennas or f'1 to {MAX_PORTS} antennas'}, samples)"
        raise ValueError(f"samples must have shape {wanted}, not {stream.shape}")
    return rows


def _correlation_root(antennas: int, outermost: float) -> Array:
    """L with L Lᵀ = R, where R[a, b] = outermost ** ((a − b) / (antennas − 1))². Its first row is 1, 0, …"""
    place = np.linspace(0, 1, antennas)
    matrix = outermost ** np.subtract.outer(place, place) ** 2
    # Eight closely correlated antennas are singular to within rounding.
    return np.linalg.cholesky(matrix + np.diag(1e-12 * (place > 0)))


def draw_links(
    model: ChannelModel,
    inputs: int = 1,
    outputs: int = 1,
    correlation: str = "low",
    seed: int = 0,
    draw: int = 0,
) -> Paths:
    """One realization of every link. Row output · inputs + input holds that link's paths.

    All links share their delays and Dopplers, and the first link is `model.draw`'s own. A fading path's
    gains G[output, input] follow the Kronecker model, G = L_r W L_tᵀ with W independent. A path that
    does not fade has G = exp(j 2π output · input / max(inputs, outputs)), which keeps the inputs apart.
    """
    inputs = checks.integer("inputs", inputs, 1, MAX_PORTS)
    outputs = checks.integer("outputs", outputs, 1, MAX_PORTS)
    transmit, receive = checks.choice("correlation", correlation, CORRELATIONS)
    first = model.draw(1, seed, draw)
    if inputs == outputs == 1:
        return first
    turns = np.outer(np.arange(outputs), np.arange(inputs)) / max(inputs, outputs)
    gains = np.exp(2j * np.pi * turns)[..., None] * first.gains[0]
    if (steady := model.steady_paths) < gains.shape[-1]:
        independent = [
            [model.draw_for_link(r * MAX_PORTS + i, 1, seed, draw).gains[0, steady:] for i in range(inputs)]
            for r in range(outputs)
        ]
        roots = _correlation_root(outputs, receive), _correlation_root(inputs, transmit)
        gains[..., steady:] = np.einsum("ra,ib,abp->rip", *roots, np.array(independent))
    return Paths(*np.broadcast_arrays(gains.reshape(outputs * inputs, -1), first.delays, first.dopplers))
