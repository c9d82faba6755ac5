"""The BER and NMSE meter, and a probe for scripts."""

from collections.abc import Callable

import numpy as np
from gnuradio import blocks

from .. import dsp
from ..dsp.arrays import Array, decibels
from ..dsp.tally import Tally
from .stage import SAMPLE_BATCH, Arrays, Fed, Port, Stage


class _Meter(Stage):
    def __init__(self, pilot: dsp.Pilot, modulation: str, with_taps: bool) -> None:
        self._shapes = [pilot.tap_shape, pilot.waveform.tap_shape()] if with_taps else []
        bits = Port(np.uint8, pilot.data_symbols * dsp.constellation(modulation).bits)
        taps = [Port(size=rows * columns) for rows, columns in self._shapes]
        super().__init__("meter", [bits, bits, *taps], [Port(np.float32)] * (1 + with_taps), pads=True)
        self.clear()

    def clear(self) -> None:
        self.bits = self.errors = 0
        self.frame_ber, self.nmse = Tally(), Tally()

    def begin(self) -> None:
        super().begin()
        self.clear()

    def process(self, *frames: Array) -> Arrays:
        size = self.inputs[0].size
        wrong = (frames[0] != frames[1]).reshape(-1, size)[:, : size - self.padding]
        self.bits += wrong.size
        self.errors += int(np.count_nonzero(wrong))
        self.frame_ber.add(wrong.mean(axis=1))
        readings = [np.full(len(wrong), self.errors / self.bits)]
        if self._shapes:
            self.nmse.add(dsp.nmse(*map(dsp.unflatten, frames[2:], self._shapes)))
            readings.append(np.full(len(wrong), decibels(self.nmse.mean)))
        return readings


class meter(Fed[_Meter]):
    """Compares sent with received bits and, `with_taps`, estimated with true taps.

    It gives the BER so far, and the NMSE in dB, once per frame. The outputs may stay unconnected.
    """

    def __init__(self, pilot: dsp.Pilot, modulation: str = "4qam", with_taps: bool = False) -> None:
        super().__init__(_Meter(pilot, modulation, with_taps))
        # The sent bits wait here for as long as their copies take through the link.
        self.stage.feeder.set_min_output_buffer(0, 32 * self.stage.batch * self.stage.inputs[0].size)
        for index in range(1 + with_taps):
            self.connect((self.stage, index), blocks.null_sink(4))

    def reset(self, *_: object) -> None:
        """Start counting anew. It takes any arguments, so that GRC can call it when a slider moves."""
        with self.stage.lock:
            self.stage.clear()

    def results(self) -> dict[str, float]:
        """The counts so far. The standard error is taken over frames."""
        with self.stage.lock:
            stage = self.stage
            return {
                "frames": stage.frame_ber.count,
                "bits": stage.bits,
                "errors": stage.errors,
                "ber": stage.errors / stage.bits if stage.bits else np.nan,
                "ber_stderr": stage.frame_ber.stderr,
                "nmse_db": float(decibels(stage.nmse.mean)),
            }


class frame_probe(Stage):
    """Calls a function with a complex stream's frames, as rows of `size` items that it must not keep."""

    def __init__(self, size: int, callback: Callable[[Array], object]) -> None:
        super().__init__("frame_probe", [Port(size=size)], [], batch=max(SAMPLE_BATCH // size, 1))
        self._callback = callback

    def process(self, *frames: Array) -> Arrays:
        self._callback(frames[0].reshape(-1, self.inputs[0].size))
        return ()
