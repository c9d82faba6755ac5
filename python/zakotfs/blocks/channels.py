"""The channel emulators."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from .. import dsp, files
from ..dsp import checks
from ..dsp.arrays import Array, noise_power_of, resize_taps
from ..dsp.radar.scene import MovingTargets
from .stage import SAMPLE_BATCH, Arrays, Fed, Port, Stage

ProfileSource = str | dsp.ChannelProfile | dsp.Paths


def _model(profile: ProfileSource, max_doppler: float, fading: str) -> dsp.ChannelModel:
    source = files.load_channel_profile(profile) if isinstance(profile, str) else profile
    return dsp.ChannelModel(source, max_doppler, fading)


class _Emulator(Stage):
    """Runs a stream object that `make(**settings)` builds anew for each run."""

    def __init__(self, name: str, make: Callable[..., Any], **settings: Any) -> None:
        super().__init__(name, [Port()], [Port()], batch=SAMPLE_BATCH)
        self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
        self._make, self.settings = make, settings
        self.stream = make(**settings)

    def begin(self) -> None:
        super().begin()
        self.stream = self._make(**self.settings)

    def process(self, *frames: Array) -> Arrays:
        return [self.stream.push(frames[0])]

    def flush(self) -> Arrays:
        return [self.stream.flush()]


class _Noisy(Fed[_Emulator]):
    def set_snr_db(self, snr_db: float | None) -> None:
        with self.stage.lock:
            self.stage.stream.noise_power = noise_power_of(snr_db)
            self.stage.settings["snr_db"] = snr_db


class channel(_Noisy):
    """Multipath, Doppler and noise on a stream of samples. See `dsp.StreamChannel`.

    Args:
        profile: a built-in name, the path of a CSV file, a `dsp.ChannelProfile` or `dsp.Paths`.
    """

    def __init__(
        self,
        waveform: dsp.Waveform,
        profile: ProfileSource = "veh_a",
        max_doppler: float = 815.0,
        snr_db: float | None = None,
        fading: str = "fixed",
        redraw_interval: float = 0.0,
        seed: int = 0,
        symbol_power: float = 1.0,
    ) -> None:
        make = functools.partial(
            dsp.StreamChannel, waveform, redraw_interval=redraw_interval, seed=seed, symbol_power=symbol_power
        )
        super().__init__(
            _Emulator("channel", make, model=_model(profile, max_doppler, fading), snr_db=snr_db)
        )

    def set_max_doppler(self, max_doppler: float) -> None:
        with self.stage.lock:
            self.stage.stream.set_max_doppler(max_doppler)
            self.stage.settings["model"] = self.stage.stream.model


class scene(_Noisy):
    """The monostatic echo of moving targets, at `ranges` in m with closing `speeds` in m/s.

    Args:
        time_scale: ranges change this many times faster than the samples pass. Dopplers stay true.
    """

    def __init__(
        self,
        waveform: dsp.Waveform,
        carrier_frequency: float,
        ranges: list[float],
        speeds: list[float],
        gains_db: list[float],
        snr_db: float | None = None,
        time_scale: float = 1.0,
        symbol_power: float = 1.0,
        seed: int = 0,
    ) -> None:
        interval = waveform.frame_interval
        model = MovingTargets.monostatic(carrier_frequency, ranges, speeds, gains_db, time_scale * interval)
        make = functools.partial(
            dsp.StreamChannel, waveform, model, redraw_interval=interval, seed=seed, symbol_power=symbol_power
        )
        super().__init__(_Emulator("scene", make, snr_db=snr_db))


class front_end(Fed[_Emulator]):
    """Carrier and clock offsets, DC and the other faults of a radio. See `dsp.Impairments`."""

    def __init__(self, sample_rate: float, seed: int = 0, **impairments: Any) -> None:
        make = functools.partial(dsp.FrontEnd, sample_rate, seed=seed)
        super().__init__(_Emulator("front_end", make, impairments=dsp.Impairments(**impairments)))

    def set_carrier_offset(self, carrier_offset: float) -> None:
        with self.stage.lock:
            self.stage.stream.set_carrier_offset(carrier_offset)
            settings = self.stage.settings
            settings["impairments"] = dataclasses.replace(
                settings["impairments"], carrier_offset=carrier_offset
            )


class dd_channel(Stage):
    """The channel on grids, through h_eff. See `dsp.GridChannel`.

    The optional outputs have the true taps, in the shape `waveform.tap_shape()`, and the true noise
    power: once for every `frames_per_load` grids, which is 2 with a separate pilot.
    """

    def __init__(
        self,
        waveform: dsp.Waveform,
        profile: ProfileSource = "veh_a",
        max_doppler: float = 815.0,
        snr_db: float | None = None,
        fading: str = "fixed",
        frames_per_draw: int = 1,
        seed: int = 0,
        frames_per_load: int = 1,
    ) -> None:
        self._wf, self._load = waveform, checks.integer("frames_per_load", frames_per_load, 1)
        self._model, self._snr_db = _model(profile, max_doppler, fading), snr_db
        self._make = functools.partial(dsp.GridChannel, waveform, frames_per_draw=frames_per_draw, seed=seed)
        self._channel = self._make(self._model, snr_db)
        grids, (rows, columns) = Port(size=frames_per_load * waveform.symbols), waveform.tap_shape()
        taps = [Port(size=rows * columns), Port(np.float32)]
        super().__init__("dd_channel", [grids], [grids, *taps], optional=2)

    def begin(self) -> None:
        super().begin()
        self._channel = self._make(self._model, self._snr_db)

    def process(self, *frames: Array) -> Arrays:
        received, taps = self._channel.push(dsp.unflatten(frames[0], self._wf.shape))
        taps = resize_taps(taps[self._load - 1 :: self._load], self._wf.tap_shape())
        return [dsp.flatten(received), dsp.flatten(taps), np.full(len(taps), self._channel.noise_power)]

    def set_snr_db(self, snr_db: float | None) -> None:
        with self.lock:
            self._channel.noise_power, self._snr_db = noise_power_of(snr_db), snr_db

    def set_max_doppler(self, max_doppler: float) -> None:
        with self.lock:
            self._model = dataclasses.replace(self._model, max_doppler=max_doppler)
            self._channel.set_model(self._model)
