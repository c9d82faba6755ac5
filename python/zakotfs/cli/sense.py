"""`zakotfs sense`: targets in a recording of the link's frames."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tqdm

from .. import dsp
from ..dsp.arrays import Array, power
from ..dsp.radar.detection import GEOMETRIES, map_axes
from ..files.outputs import refuse_to_overwrite, write_file
from ..files.recordings import Recording
from ..lab.plotting import draw_map, figure
from ..lab.results import Row, as_csv, as_table
from ..link.format1.profile import require_format1
from ..link.sounding import Sounder, Sounding, pilot_cells
from ._options import (
    Options,
    Parser,
    add_input_format,
    add_json,
    add_link,
    add_quiet,
    has_rate,
    note,
    open_input,
    print_json,
)

_STEP = 1 << 16
_SHOWN_ROWS = 30


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "recording", metavar="REC", help="the echo of frames from `zakotfs tx` or the transmitter block"
    )
    parser.add_argument("-o", "--output", metavar="NAME", help="write NAME.json, NAME.csv and NAME.png")
    parser.add_argument(
        "--reference",
        metavar="REC",
        help="what was sent, on the echo's clock. Without it, the echo's own frames "
        "are decoded, and targets are relative to the strongest path",
    )
    parser.add_argument(
        "--pilot-only", action="store_true", help="decode nothing; it sees only as far as the pilot's guard"
    )
    parser.add_argument(
        "--carrier-frequency", type=float, metavar="HZ", help="adds range and speed; default: the recording's"
    )
    parser.add_argument(
        "--geometry", choices=GEOMETRIES, help="default: monostatic with --reference, else bistatic"
    )
    parser.add_argument("--max-delay", type=float, default=20e-6, metavar="SECONDS", help="default: 20e-6")
    parser.add_argument("--max-doppler", type=float, metavar="HZ", help="default: half the Doppler period")
    parser.add_argument(
        "--false-alarm", type=float, default=1e-6, metavar="P", help="for each cell of a map; default: 1e-6"
    )
    parser.add_argument("--remove-clutter", action="store_true", help="take out all echoes without Doppler")
    parser.add_argument("--frames", type=int, metavar="N", help="stop after N frames")
    add_input_format(parser)
    add_link(parser)
    add_json(parser)
    add_quiet(parser)


def _even_chunks(recording: Recording) -> Iterator[Array]:
    held = np.zeros(0, np.complex64)
    for chunk in recording.chunks():
        held = np.concatenate([held, chunk])
        while len(held) >= _STEP:
            yield held[:_STEP]
            held = held[_STEP:]
    yield np.pad(held, (0, _STEP - len(held)))


def _soundings(sounder: Sounder, echo: Recording, reference: Recording | None) -> Iterator[Sounding]:
    streams = [_even_chunks(recording) for recording in (reference, echo) if recording]
    for chunks in zip(*streams, strict=False):
        yield from sounder.push(*chunks)
    yield from sounder.flush()


def _scan(sounding: Sounding, radar: dsp.Radar, strongest: dsp.Radar | None) -> dsp.Scan:
    """The targets, relative to the strongest path that the second radar finds, if there is one."""
    origins = strongest(sounding.received, sounding.sent)[0].targets if strongest else []
    origin = origins[0] if origins else dsp.Target(0, 0, 1, 0)
    (scan,) = radar(sounding.received, sounding.sent, origin.doppler)
    targets = [
        dsp.Target(t.delay - origin.delay, t.doppler - origin.doppler, t.gain / origin.gain, t.snr_db)
        for t in scan.targets
    ]
    return dsp.Scan(scan.map, targets)


def run(options: Options) -> int:
    echo, profile, rate = open_input(options, options.recording)
    reference, _, reference_rate = (
        open_input(options, options.reference) if options.reference else (None, None, rate)
    )
    profile = require_format1(profile)
    if not (has_rate(profile, rate) and has_rate(profile, reference_rate)):
        raise ValueError(
            f"sensing needs recordings at the rate of their profile, {profile.sample_rate:g} S/s"
        )
    stem = options.output and (
        str(Path(options.output).with_suffix(""))
        if Path(options.output).suffix in (".json", ".csv", ".png")
        else options.output
    )
    outputs = [Path(f"{stem}.{suffix}") for suffix in ("json", "csv", "png") if stem]
    refuse_to_overwrite(outputs, echo.files + (reference.files if reference else []))
    wf, cells = profile.waveform, pilot_cells(profile) if options.pilot_only else None
    max_delay = (
        min(options.max_delay, (profile.delay_reach - 1) / wf.bandwidth)
        if options.pilot_only
        else options.max_delay
    )
    max_doppler = (
        (wf.doppler_bins // 2 - 1) / wf.duration if options.max_doppler is None else options.max_doppler
    )
    bounds = dsp.Bounds(max_delay, max_doppler, -3 / wf.bandwidth)
    radar = dsp.Radar(wf, bounds, options.false_alarm, options.remove_clutter, cells=cells)
    # A receiver on its own clock knows zero delay and Doppler only from the strongest path.
    strongest = None if reference else dsp.Radar(wf, bounds, max_targets=4, cells=cells)
    units = (
        options.carrier_frequency or echo.frequency or None,
        options.geometry or ("monostatic" if reference else "bistatic"),
    )
    axes = map_axes(*units)

    sounder, rows, frames, interrupted = Sounder(profile, options.pilot_only), [], 0, False
    strength = np.zeros((len(radar.delays), len(radar.dopplers)))
    soundings = itertools.islice(_soundings(sounder, echo, reference), options.frames)
    try:
        for sounding in tqdm.tqdm(soundings, unit="frame", disable=options.quiet, leave=False):
            scan = _scan(sounding, radar, strongest)
            rows += [
                {"frame": frames, "time_s": sounding.sample_index / rate, **t.describe(*units)}
                for t in scan.targets
            ]
            strength, frames = strength + power(scan.map), frames + 1
    except KeyboardInterrupt:
        interrupted = True
    document = {
        "frames": frames,
        "frames_undecoded": sounder.undecoded,
        "carrier_frequency_hz": units[0],
        "geometry": units[1],
        "targets": rows,
    }
    if outputs and frames:
        write_file(outputs[0], json.dumps(document, indent=1) + "\n")
        write_file(outputs[1], as_csv(rows))
        _draw(outputs[2], radar, strength, rows, *axes)
    if options.json:
        print_json(document)
    elif rows:
        print(as_table(rows[:_SHOWN_ROWS]))
    note(f"{len(rows)} detections in {frames} frames; {sounder.undecoded} more frames did not decode")
    if not frames and not interrupted:
        note("no frame was usable; `zakotfs rx` on the same recording tells the likely reason")
    return 130 if interrupted else 0 if frames else 1


def _draw(
    path: Path,
    radar: dsp.Radar,
    strength: Array,
    rows: list[Row],
    scales: tuple[float, float],
    labels: tuple[str, str],
) -> None:
    x_scale, y_scale = scales
    with figure([path], size=(6.4, 4.2)) as ((axes,),):
        draw_map(axes, strength, radar.delays * x_scale, radar.dopplers * y_scale, labels)
        places = [row["delay_s"] * x_scale for row in rows], [row["doppler_hz"] * y_scale for row in rows]
        axes.plot(*places, "+", color="red", markersize=7, label="detections")
        axes.set_title("Cross-ambiguity, averaged over frames")
        axes.legend()
