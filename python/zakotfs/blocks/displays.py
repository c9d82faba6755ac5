"""Qt sinks: the delay-Doppler map, and the link's status. Each has a `qwidget` for the window."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from matplotlib.figure import Figure
from PyQt5 import QtCore, QtWidgets

from .. import dsp, link
from ..dsp import checks
from ..dsp.arrays import Array, centered, decibels, power
from ..dsp.radar.detection import map_bins
from ..dsp.radar.targets import map_axes
from ..link.receiver import MAX_ANTENNAS
from .base import guarded
from .messages import message_sink, port
from .stage import Arrays, Port, Stage


def _repeat(widget: QtWidgets.QWidget, seconds: float, action: Callable[[], None]) -> None:
    """Only the GUI's thread may touch a widget, so it comes and fetches what the block has kept."""
    timer = QtCore.QTimer(widget)
    timer.timeout.connect(action)
    timer.start(round(1000 * checks.positive("update_time", seconds)))


def embed(figure: Figure, least_size: tuple[int, int], update_time: float, draw: Callable[[], None]) -> Any:
    """A widget that shows the figure, and calls `draw` every `update_time` seconds."""
    # Matplotlib takes the Qt that is loaded by then, and GNU Radio's is PyQt5.
    from matplotlib.backends.backend_qt5agg import FigureCanvasQTAgg

    canvas = FigureCanvasQTAgg(figure)
    canvas.setMinimumSize(*least_size)
    canvas.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
    _repeat(canvas, update_time, draw)
    return canvas


class map_sink(Stage):
    """Shows the latest taps or radar map, with the targets that come on the port "targets".

    Args:
        window: the link profile or the `dsp.Pilot` whose taps come in, or the `dsp.Bounds` of the radar
            whose maps do.
        carrier_frequency: in Hz, to label the axes in range and speed.
    """

    def __init__(
        self,
        waveform: dsp.Waveform,
        window: link.AirFormat | dsp.Pilot | dsp.Bounds | None,
        carrier_frequency: float | None = None,
        geometry: str = "monostatic",
        span_db: float = 40.0,
        title: str = "Delay-Doppler map",
        update_time: float = 0.25,
    ) -> None:
        bins = (
            map(centered, window.tap_shape)
            if isinstance(window, link.AirFormat | dsp.Pilot)
            else map_bins(waveform, window)
        )
        delays, dopplers = bins
        self._shape = len(delays), len(dopplers)
        super().__init__("map_sink", [Port(size=len(delays) * len(dopplers))], [])
        self._latest: Array | None = None
        self._targets = np.zeros((0, 2))
        self._scales, labels = map_axes(carrier_frequency, geometry)
        self.message_port_register_in(port("targets"))
        self.set_msg_handler(port("targets"), self.handle)

        canvas = Figure((4.5, 3.2), constrained_layout=True)
        axes = canvas.subplots()
        x, y = ((along[[0, -1]] + [-0.5, 0.5]) for along in (delays, dopplers))
        extent = (*x * self._scales[0] / waveform.bandwidth, *y * self._scales[1] / waveform.duration)
        floor = np.full(self._shape[::-1], -checks.positive("span_db", span_db))
        self._image = axes.imshow(floor, origin="lower", aspect="auto", extent=extent, vmin=-span_db, vmax=0)
        (self._marks,) = axes.plot([], [], "o", color="red", markerfacecolor="none", markersize=12)
        axes.set(title=title, xlabel=labels[0], ylabel=labels[1], xlim=extent[:2], ylim=extent[2:])
        canvas.colorbar(self._image, label="Power (dB)")
        self._canvas = embed(canvas, (480, 260), update_time, self._draw)

    def qwidget(self) -> QtWidgets.QWidget:
        return self._canvas

    @guarded
    def handle(self, message: Any) -> None:
        places = [[target["delay_s"], target["doppler_hz"]] for target in pmt.to_python(message)["targets"]]
        self._targets = np.reshape(places, (-1, 2)) * self._scales

    def process(self, *frames: Array) -> Arrays:
        self._latest = power(dsp.unflatten(frames[0], self._shape)[-1])
        return ()

    def _draw(self) -> None:
        strength, self._latest = self._latest, None
        if strength is not None:
            self._image.set_data(decibels(strength.T / max(strength.max(), 1e-30)))
            self._marks.set_data(*self._targets.T)
            self._canvas.draw_idle()


_READINGS = (
    ("SNR", "snr_db", 1, "{:.1f} dB"),
    ("Effective SINR", "sinr_db", 1, "{:.1f} dB"),
    ("Decoder rounds", "rounds", 1, "{:.0f}"),
    ("EVM", "evm", 100, "{:.1f} %"),
    ("Level", "level_dbfs", 1, "{:.1f} dBFS"),
    ("Carrier offset", "carrier_offset_hz", 1e-3, "{:.2f} kHz"),
    ("Delay spread", "delay_spread_s", 1e6, "{:.2f} µs"),
    ("Doppler spread", "doppler_spread_hz", 1, "{:.0f} Hz"),
)
_STATUSES = {"ok": "Good frames", "bad_header": "Bad header", "bad_crc": "Bad CRC"}


class status_sink(message_sink):
    """Counts the receiver's "frames" messages, and shows the measurements of the latest."""

    def __init__(self, update_time: float = 0.25) -> None:
        super().__init__(self._note)
        self._counts: collections.Counter[str] = collections.Counter()
        self._latest = pmt.make_dict()
        self._box = QtWidgets.QGroupBox("Link")
        layout = QtWidgets.QFormLayout(self._box)
        names = ["Detected frames", *_STATUSES.values(), "Mode", *(reading[0] for reading in _READINGS)]
        self._labels = {name: QtWidgets.QLabel("-") for name in names}
        for name, label in self._labels.items():
            layout.addRow(name, label)
        _repeat(self._box, update_time, self._draw)

    def qwidget(self) -> QtWidgets.QWidget:
        return self._box

    def _note(self, message: Any) -> None:
        self._counts[str(pmt.dict_ref(message, port("status"), pmt.PMT_NIL))] += 1
        self._latest = message

    def _draw(self) -> None:
        with self.lock:
            counts, meta = self._counts.copy(), pmt.to_python(self._latest) or {}
        texts = {"Detected frames": str(counts.total())}
        texts |= {name: str(counts[status]) for status, name in _STATUSES.items()}
        texts |= {name: form.format(meta[key] * scale) for name, key, scale, form in _READINGS if key in meta}
        for name, key, _, form in _READINGS:
            # With several antennas, some readings also come for each.
            if each := [meta[f"{key}_{index}"] for index in range(MAX_ANTENNAS) if f"{key}_{index}" in meta]:
                texts[name] = " / ".join(map(form.format, each))
        if "modulation" in meta:
            texts["Mode"] = f"{meta['modulation']}, rate {meta['code_rate']}"
        if "mcs" in meta:
            texts["Mode"] += f" (MCS {meta['mcs']})" + f", {meta['streams']} streams" * (meta["streams"] > 1)
        for name, text in texts.items():
            self._labels[name].setText(text)
