"""Every figure and table of Mehrotra, Mattu and Calderbank (arXiv:2510.15195), from this module's code."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import dsp
from ..dsp.arrays import decibels
from ..files.outputs import write_file
from .curves import draw_curves
from .plotting import PULSE_LABELS, both_formats, figure, styles
from .points import Point, preset
from .pulse_study import report
from .results import Row, as_table


def paper_points() -> list[Point]:
    return preset("paper", estimator=["perfect", "cross_ambiguity"])


def _draw_pulses(directory: Path) -> None:
    t, f = np.linspace(-5, 5, 1001), np.linspace(-1.1, 1.1, 1101)
    panels = (
        (r"Delay $B\tau$", "$w_1$", "Frequency $f/B$", "$W_1$", "delay_shape"),
        (r"Doppler $T\nu$", "$w_2$", "Time $t/T$", "$W_2$", "doppler_shape"),
    )
    with figure(both_formats(directory / "figure1_pulses"), 2, 2) as axes:
        for (left, right), (along, pulse_name, across, spectrum_name, axis) in zip(axes, panels, strict=True):
            for name, style in zip(dsp.PAPER_PULSES, styles(), strict=False):
                pulse = getattr(dsp.Waveform(pulse=name), axis)
                left.plot(t, decibels(pulse.shape(t) ** 2), color=style["color"], label=PULSE_LABELS[name])
                right.plot(f, decibels(pulse.spectrum(f) ** 2), color=style["color"])
            left.set(xlabel=along, ylabel=f"|{pulse_name}| (dB)", xlim=(-5, 5), ylim=(-50, 5))
            right.set(
                xlabel=across,
                ylabel=f"Energy density |{spectrum_name}|² (dB)",
                xlim=(-1.1, 1.1),
                ylim=(-50, 5),
            )
            right.set_xticks(np.linspace(-1, 1, 5))
            right.legend(*left.get_legend_handles_labels(), loc="lower center")


def _tables() -> str:
    pulses = [
        {"pulse": PULSE_LABELS[name], "orthogonal": "yes" if wf.orthogonal else "no", **report(wf)}
        for name in dsp.PAPER_PULSES
        for wf in [dsp.Waveform(pulse=name)]
    ]
    columns = ["pulse", "sidelobe_db", "orthogonal", "interference_db", "in_band", "bandwidth_99", "stride"]
    profile = dsp.CHANNEL_PROFILES["veh_a"]
    taps = [
        {"path": index + 1, "delay_us": delay * 1e6, "power_db": power}
        for index, (delay, power) in enumerate(zip(profile.delays, profile.powers_db, strict=True))
    ]
    parts = "Table I: the pulses, measured", as_table(pulses, columns), "Table II: Veh-A", as_table(taps)
    return "\n\n".join(parts) + "\n"


def draw_paper(rows: Sequence[Row], directory: Path) -> str:
    """Write the figures and tables for the results of `paper_points`, and return the tables."""
    perfect, estimated = (
        [r for r in rows if r["estimator"] == name] for name in ("perfect", "cross_ambiguity")
    )
    _draw_pulses(directory)
    figures = {
        "figure2_nmse": [(estimated, "nmse_db", "Cross-ambiguity estimate")],
        "figure3_ber": [(perfect, "ber", "(a) Perfect channel"), (estimated, "ber", "(b) Estimated channel")],
        "figure4_efficiency": [
            (estimated, "spectral_efficiency", "(a) As the paper counts"),
            (estimated, "occupied_efficiency", "(b) With 99% bandwidth, stride and pilot frame"),
        ],
    }
    for stem, panels in figures.items():
        with figure(both_formats(directory / stem), 1, len(panels), (4.2, 3.7)) as axes:
            for panel, (own, metric, title) in zip(axes.flat, panels, strict=True):
                draw_curves(panel, own, metric)
                panel.set_title(title)
    tables = _tables()
    write_file(directory / "tables.md", tables)
    return tables
