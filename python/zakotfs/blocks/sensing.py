"""The radar block."""

import numpy as np
import pmt

from .. import dsp
from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.radar.targets import physical_scales
from .messages import port, to_dict
from .stage import Arrays, Port, Stage


class radar(Stage):
    """Received and sent grids in; maps out, and for each map a message on "targets". See `dsp.Radar`.

    A map is flattened like a grid, over `delays` by `dopplers`. A message is a dictionary: "frame"
    counts the input's frames, and "targets" is a vector of what `dsp.Target.describe` gives.

    Args:
        frame_step: scan one frame in this many, where scanning all would fall behind.
    """

    def __init__(
        self,
        waveform: dsp.Waveform,
        bounds: dsp.Bounds | None = None,
        false_alarm: float = 1e-6,
        remove_clutter: bool = False,
        carrier_frequency: float | None = None,
        geometry: str = "monostatic",
        frame_step: int = 1,
        max_targets: int = 16,
    ) -> None:
        self._radar = dsp.Radar(waveform, bounds, false_alarm, remove_clutter, max_targets)
        if carrier_frequency is not None:
            physical_scales(carrier_frequency, geometry)
        self._units, self._step = (carrier_frequency, geometry), checks.integer("frame_step", frame_step, 1)
        self.delays, self.dopplers = self._radar.delays, self._radar.dopplers
        maps = Port(size=len(self.delays) * len(self.dopplers))
        super().__init__("radar", [Port(size=waveform.symbols)] * 2, [maps], optional=1, batch=4)
        self.message_port_register_out(port("targets"))

    def begin(self) -> None:
        super().begin()
        self._frame = 0

    def process(self, *frames: Array) -> Arrays:
        received, sent = (dsp.unflatten(items, self._radar.waveform.shape) for items in frames)
        chosen = np.arange(-self._frame % self._step, len(received), self._step)
        scans = self._radar(received[chosen], sent[chosen])
        for index, scan in zip(chosen.tolist(), scans, strict=True):
            targets = pmt.make_vector(len(scan.targets), pmt.PMT_NIL)
            for place, target in enumerate(scan.targets):
                pmt.vector_set(targets, place, to_dict(target.describe(*self._units)))
            message = pmt.dict_add(to_dict({"frame": self._frame + index}), port("targets"), targets)
            self.message_port_pub(port("targets"), message)
        self._frame += len(received)
        return [dsp.flatten(np.array([scan.map for scan in scans]))] if scans else ()
