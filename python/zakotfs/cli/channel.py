"""`zakotfs channel`: a recording through the channel emulator and a radio's faults."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import dsp, link
from ..blocks.channels import channel, front_end
from ..blocks.recordings import array_source, writer_sink
from ..dsp.arrays import Array, power
from ..files.outputs import refuse_to_overwrite
from ..files.recordings import FORMATS, RecordingWriter
from ..files.recordings.writer import output_files
from ._options import Options, Parser, add_input_format, add_link, add_quiet, has_rate, open_input
from ._streaming import connected, finish_recording, stream

_FAULTS = {
    "start_delay": ("SAMPLES", "before the signal begins; may be fractional"),
    "clock_offset_ppm": ("PPM", "how much faster the receiver samples"),
    "carrier_offset": ("HZ", None),
    "phase_noise_linewidth": ("HZ", None),
    "iq_gain_db": ("DB", "Q's gain over I"),
    "iq_phase_deg": ("DEG", None),
    "dc": ("LEVEL", "added to I, in full scale"),
    "adc_bits": ("BITS", "quantize and clip"),
}
_MEASURED_SAMPLES, _LONGEST_SILENCE = 1 << 18, 1 << 24


def add_arguments(parser: Parser) -> None:
    parser.add_argument("recording", metavar="REC", help="the input; - for standard input")
    parser.add_argument(
        "-o", "--output", metavar="OUT", required=True, help="NAME.sigmf-data, a raw file, or -"
    )
    add_input_format(parser)
    parser.add_argument("--output-format", choices=FORMATS, help="default: by the output's name, else cf32")
    group = parser.add_argument_group("channel")
    group.add_argument("--snr", type=float, metavar="DB", help="Es/N0; default: no noise")
    group.add_argument("--max-doppler", type=float, default=815.0, metavar="HZ", help="default: 815")
    group.add_argument(
        "--channel",
        default="veh_a",
        metavar="NAME",
        help=f"a CSV file or: {', '.join(dsp.CHANNEL_PROFILES)}; default: veh_a",
    )
    group.add_argument("--fading", choices=dsp.FADINGS, default="fixed", help="default: fixed")
    group.add_argument(
        "--path",
        type=float,
        nargs=3,
        action="append",
        metavar=("DB", "SECONDS", "HZ"),
        help="a path's gain, delay and Doppler, instead of --channel; repeat it for more",
    )
    group.add_argument(
        "--redraw-frames", type=int, default=0, metavar="N", help="new paths every N frames; default: never"
    )
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    group = parser.add_argument_group("radio faults", "All are 0 by default.")
    for name, (unit, meaning) in _FAULTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=float, default=0, metavar=unit, help=meaning)
    add_link(parser)
    add_quiet(parser)


def _active_power(samples: Array) -> float:
    strength = power(samples[: len(samples) // 64 * 64]).reshape(-1, 64).mean(axis=1)
    strength = strength[np.isfinite(strength)]
    active = strength[strength > 1e-4 * strength.max(initial=0)]
    return float(active.mean()) if len(active) else 0.0


def _measure(chunks: Iterator[Array], profile: link.AirFormat) -> tuple[float, Iterator[Array]]:
    """The symbol power of the first signal, and all chunks again."""
    first, heard, silent = [], 0, 0
    while (
        heard < _MEASURED_SAMPLES and silent < _LONGEST_SILENCE and (chunk := next(chunks, None)) is not None
    ):
        first.append(chunk)
        heard += int(np.count_nonzero(chunk))
        silent += len(chunk) * (not chunk.any())
    if not (measured := _active_power(np.concatenate(first))):
        raise ValueError("the recording begins with no signal, so --snr has no level to refer to")
    own = _active_power(link.transmit([bytes(2000)], profile)) / profile.symbol_power()
    return measured / own, itertools.chain(first, chunks)


def run(options: Options) -> int:
    recording, profile, rate = open_input(options, options.recording)
    if not has_rate(profile, rate):
        raise ValueError(
            f"{recording.name} is at {rate:g} S/s, but profile {profile.name} "
            f"at {profile.sample_rate:g} S/s; give its --profile"
        )
    refuse_to_overwrite(
        output_files(options.output, options.output_format), [*recording.files, options.channel]
    )
    paths: Any = options.channel
    if options.path:
        gains_db, delays, dopplers = np.transpose(options.path)
        paths = dsp.Paths(10 ** (gains_db / 20), delays, dopplers)
    symbol_power, chunks = (
        (1.0, recording.chunks()) if options.snr is None else _measure(recording.chunks(), profile)
    )
    interval = options.redraw_frames * profile.waveform.frame_interval
    source = array_source(lambda: chunks)
    chain = [
        source,
        channel(
            profile.waveform,
            paths,
            options.max_doppler,
            options.snr,
            options.fading,
            interval,
            options.seed,
            symbol_power,
        ),
    ]
    faults = {name: getattr(options, name) for name in _FAULTS}
    if any(faults.values()):
        chain.append(front_end(rate, options.seed, **faults))
    writer = RecordingWriter(options.output, profile, options.output_format, recording.frequency)
    stretch = 1 + options.clock_offset_ppm * 1e-6
    for start, count in sorted(recording.frames):
        writer.annotate(round(start * stretch + options.start_delay), round(count * stretch))
    whole = stream(
        connected(*chain, writer_sink(writer)), lambda: writer.samples, recording.samples, "S", options.quiet
    )
    return finish_recording(writer, whole, rate)
