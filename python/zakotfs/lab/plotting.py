"""The look of every figure, and the delay-Doppler map."""

import contextlib
import io
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..dsp.arrays import Array, decibels
from ..files.outputs import write_file

PULSE_LABELS = {
    "sinc": "Sinc",
    "rrc": "RRC",
    "gaussian": "Gaussian",
    "gaussian_sinc": "Gaussian-sinc",
    "iota_gaussian": "IOTA-Gaussian",
    "iota_pswf": "IOTA-PSWF",
}

# Okabe and Ito's colors, which color-blind readers can tell apart; markers serve in print.
_COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#000000", "#56B4E9")
_MARKERS = "os^Dv<P>"
_LINES = ("-", "--", "-.", ":")
_STYLE: Any = {
    "font.family": "serif",
    "font.size": 9,
    "mathtext.fontset": "dejavuserif",
    "axes.grid": True,
    "axes.titlesize": 9,
    "grid.alpha": 0.3,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.markerfacecolor": "none",
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


def styles() -> Iterator[dict[str, str]]:
    """A distinct look for each curve."""
    for index in itertools.count():
        color, line = _COLORS[index % len(_COLORS)], _LINES[index // len(_COLORS) % len(_LINES)]
        yield {"color": color, "marker": _MARKERS[index % len(_MARKERS)], "linestyle": line}


@contextlib.contextmanager
def figure(
    paths: Sequence[Path], rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.2, 3.2)
) -> Iterator[Any]:
    """Axes, of `size` inches each, whose figure is then saved under each of these names."""
    with matplotlib.rc_context(_STYLE):
        canvas = Figure((size[0] * columns, size[1] * rows), constrained_layout=True)
        yield canvas.subplots(rows, columns, squeeze=False)
        for path in paths:
            data = io.BytesIO()
            canvas.savefig(data, format=path.suffix[1:].lower() or "png")
            write_file(path, data.getvalue())


def both_formats(stem: Path) -> list[Path]:
    """A PNG to look at and a PDF to print."""
    return [stem.with_suffix(".png"), stem.with_suffix(".pdf")]


def draw_map(
    axes: Any, strength: Array, x: Array, y: Array, labels: tuple[str, str], span_db: float = 45
) -> Any:
    """Power over delay (`x`) and Doppler (`y`), in dB below its peak."""
    levels = decibels(strength / max(strength.max(), 1e-30))
    axes.grid(False)
    mesh = axes.pcolormesh(
        x, y, np.transpose(levels), shading="nearest", vmin=-span_db, vmax=0, rasterized=True
    )
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.figure.colorbar(mesh, ax=axes, label="Power (dB)")
    return mesh
