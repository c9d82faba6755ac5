"""Any SoapySDR radio, set up for a link profile."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from .. import link
from ..dsp import checks
from ..dsp.arrays import Array
from ..link import tuning
from ..link.profiles import as_profile
from .base import Hierarchy
from .messages import port
from .rates import rate_changers
from .stage import Arrays, Fed, Port, Stage, items_in

# libhackrf keeps four transfers in flight behind its driver's queue, and a fifth is being sent.
_BUFFERS_IN_FLIGHT = 6
_DRAIN_MARGIN_SECONDS = 0.05
_SOURCE_BUFFER_SECONDS = 0.3
_CALL_SECONDS = 0.004
_LEAST_BATCH = 512


class Radio(NamedTuple):
    """A tuned `soapy.source` or `soapy.sink`, and the sample rate that it really has."""

    block: Any
    sample_rate: float


def _bounds(ranges: Sequence[Any]) -> list[tuple[float, float]]:
    return [(span.minimum(), span.maximum()) for span in ranges]


def _listed(ranges: Sequence[tuple[float, float]]) -> str:
    texts = [f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in ranges]
    return ", ".join(texts if len(texts) <= 8 else [*texts[:3], "...", *texts[-2:]])


def _require_within(name: str, value: float, unit: str, ranges: Sequence[tuple[float, float]]) -> None:
    if ranges and not any(low <= value <= high for low, high in ranges):
        raise ValueError(f"it has no {name} of {value:g} {unit}; it takes {_listed(ranges)} {unit}")


def _set_rate(
    block: Any, channels: int, profile: link.AirFormat, wanted: float | None, offset: float
) -> float:
    lowest = tuning.lowest_rate(profile, offset)
    ranges = _bounds(block.get_sample_rate_range(0))
    if wanted:
        _require_within("sample rate", wanted, "S/s", ranges)
    for rate in [wanted] if wanted else tuning.rates_to_try(profile, ranges, offset):
        for channel in range(channels):
            block.set_sample_rate(channel, rate)
        # Some radios set another rate, in silence.
        actual = float(block.get_sample_rate(0))
        if wanted or actual >= lowest:
            return actual
    raise ValueError(
        f"it is too slow for profile {profile.name}, which needs at least {lowest:g} S/s"
        f"{' at this offset' * bool(offset)}; it takes {_listed(ranges)} S/s"
    )


def set_frequency(block: Any, channels: int, frequency: float) -> None:
    """Tune every channel, or raise an error that lists the radio's range."""
    for channel in range(channels):
        ranges = _bounds(block.get_frequency_range(channel))
        _require_within("frequency", checks.number("frequency", frequency), "Hz", ranges)
        block.set_frequency(channel, frequency)


def set_gain(block: Any, channels: int, gain: float | None) -> None:
    """Set every channel's overall gain. gr-soapy itself would only log one that is out of range."""
    for channel in range(channels if gain is not None else 0):
        _require_within("gain", checks.number("gain", gain), "dB", _bounds([block.get_gain_range(channel)]))
        block.set_gain(channel, gain)


def _set_antenna(block: Any, channel: int, antenna: str | None) -> None:
    if antenna:
        if antenna not in (names := block.list_antennas(channel)):
            raise ValueError(f"it has no antenna {antenna!r}; it has {', '.join(names) or 'none to choose'}")
        block.set_antenna(channel, antenna)


def _open_filter(block: Any, channel: int, band: float) -> None:
    """Widen an analog filter that would cut the signal."""
    wider = [max(low, band) for low, high in _bounds(block.get_bandwidth_range(channel)) if high >= band]
    if wider and 0 < block.get_bandwidth(channel) < band:
        block.set_bandwidth(channel, min(wider))


def open_radio(
    direction: str,
    device: str,
    profile: link.AirFormat,
    frequency: float,
    gain: float | None = None,
    antenna: str | None = None,
    sample_rate: float | None = None,
    channels: int = 1,
    offset: float = 0.0,
) -> Radio:
    """Open and tune a radio's "source" or "sink". Whatever it lacks is an error that lists what it has.

    Args:
        device: SoapySDR's arguments, with the driver's name: "driver=hackrf".
        gain, antenna: None leaves the radio's own.
        sample_rate: None chooses one that the radio lists; see `link.tuning.rates_to_try`.
        offset: where the signal lies from `frequency`, in Hz. The chosen rate leaves room for it.
    """
    if "driver=" not in device:
        raise ValueError(f"the device {device!r} must name its driver, as in driver=hackrf")
    from gnuradio import soapy

    try:
        block = getattr(soapy, direction)(device, "fc32", channels, "", "", [""], [""])
        rate = _set_rate(block, channels, profile, sample_rate, checks.number("offset", offset))
        set_frequency(block, channels, frequency)
        set_gain(block, channels, gain)
        for channel in range(channels):
            _set_antenna(block, channel, antenna)
            _open_filter(block, channel, profile.occupied_bandwidth + 2 * abs(offset))
    except (RuntimeError, ValueError) as error:
        reason = str(error)
        if "number of channels" in reason:
            verb = "transmit" if direction == "sink" else "receive"
            reason = f"it cannot {verb}" + f" on {channels} channels" * (channels > 1)
        elif "no match" in reason:
            reason = "no such radio was found; check the cable, and that its SoapySDR module is installed"
        raise ValueError(f"radio {device}: {reason}") from None
    for channel in range(channels * (direction == "source")):
        # The default buffer would hold two milliseconds, and wake every later block for each.
        block.set_min_output_buffer(channel, items_in(_SOURCE_BUFFER_SECONDS, rate))
    return Radio(block, rate)


class _Drain(Stage):
    """Passes samples on, and pushes the last ones out of the radio with zeros.

    A driver sends only full buffers, so zeros follow a burst that has a length tag until the next comes.
    It also drops its queue when the stream stops, and gr-soapy cannot ask how full that is. But the radio
    empties it at the sample rate, so it holds at most what the sink took beyond that rate.
    """

    def __init__(self, radio: Radio, profile: link.AirFormat) -> None:
        self._radio, self._ratio = radio, radio.sample_rate / profile.sample_rate
        ports, batch = [Port()] * profile.streams, items_in(_CALL_SECONDS, radio.sample_rate) / self._ratio
        super().__init__("drain", ports, ports, batch=max(round(batch), _LEAST_BATCH), reads_tags=True)
        self._burst_end = -1

    def begin(self) -> None:
        super().begin()
        self._taken, self._empty_at, self._deadline = 0, 0.0, np.inf
        self._burst_end, self._signal_end = -1, 0

    def wanted(self) -> int:
        return int(self.position != self._burst_end)

    def _follow(self) -> None:
        before, self._taken = self._taken, self._radio.block.nitems_read(0)
        self._empty_at = (
            max(self._empty_at, time.monotonic()) + (self._taken - before) / self._radio.sample_rate
        )

    def _zeros(self) -> Arrays:
        self._follow()
        return [np.zeros(self.batch, np.complex64)] * len(self.outputs)

    def process(self, *frames: Array) -> Arrays:
        self._follow()
        self._signal_end = self.nitems_written(0) + len(frames[0])
        for tag in self.take_tags(self.position + len(frames[0])):
            if pmt.eq(tag.key, port("packet_len")) and pmt.is_integer(tag.value):
                self._burst_end = tag.offset + pmt.to_long(tag.value)
        return frames

    def idle(self) -> Arrays:
        return () if self.wanted() else self._zeros()

    def flush(self) -> Arrays:
        zeros = self._zeros()
        # gr-soapy keeps the size of the driver's buffers here. One that is not full is never sent.
        buffer = self._radio.block.max_noutput_items()
        if self._deadline == np.inf and self._taken >= self._signal_end * self._ratio + buffer:
            in_flight = _BUFFERS_IN_FLIGHT * buffer / self._radio.sample_rate
            self._deadline = self._empty_at + in_flight + _DRAIN_MARGIN_SECONDS
        self.flush_again = time.monotonic() < self._deadline
        return zeros


class _Tunable(Hierarchy):
    def __init__(self, name: str, radio: Radio, inputs: int, outputs: int) -> None:
        super().__init__(name, [8] * inputs, [8] * outputs)
        self.radio, self.sample_rate, self._channels = radio.block, radio.sample_rate, inputs + outputs

    def set_frequency(self, frequency: float) -> None:
        set_frequency(self.radio, self._channels, frequency)

    def set_gain(self, gain: float | None) -> None:
        set_gain(self.radio, self._channels, gain)


class radio_source(_Tunable):
    """A SoapySDR radio's samples at the profile's rate, on one port for each antenna.

    `open_radio` explains the arguments.

    Attributes:
        radio: the `soapy.source`, for any further setting.
        sample_rate: the radio's own.
    """

    def __init__(
        self,
        device: str,
        profile: str | link.AirFormat,
        frequency: float,
        gain: float | None = None,
        antenna: str | None = None,
        sample_rate: float | None = None,
        antennas: int = 1,
    ) -> None:
        profile, antennas = as_profile(profile), checks.integer("antennas", antennas, 1)
        radio = open_radio("source", device, profile, frequency, gain, antenna, sample_rate, antennas)
        resampling = rate_changers(tuning.from_radio(profile, radio.sample_rate), antennas)
        super().__init__("radio_source", radio, 0, antennas)
        self.connect_all(antennas, radio.block, *resampling, self)


class radio_sink(_Tunable):
    """Sends samples at the profile's rate through a SoapySDR radio, from one port for each stream.

    It takes an unbroken stream, or bursts with `packet_len` tags, between which it sends zeros. When its
    input ends, it ends only once the last sample has left the driver's queue. `open_radio` explains the
    arguments.

    Attributes:
        radio: the `soapy.sink`, for any further setting.
        sample_rate: the radio's own.
    """

    def __init__(
        self,
        device: str,
        profile: str | link.AirFormat,
        frequency: float,
        gain: float | None = None,
        antenna: str | None = None,
        sample_rate: float | None = None,
    ) -> None:
        profile = as_profile(profile)
        streams = profile.streams
        radio = open_radio("sink", device, profile, frequency, gain, antenna, sample_rate, streams)
        batch = items_in(_CALL_SECONDS, max(radio.sample_rate, profile.sample_rate))
        # Samples beyond ±1 wrap around in a HackRF.
        resampling = rate_changers(
            tuning.to_radio(profile, radio.sample_rate), streams, level=1.0, batch=batch
        )
        super().__init__("radio_sink", radio, streams, 0)
        self.connect_all(streams, self, Fed(_Drain(radio, profile)), *resampling, radio.block)
