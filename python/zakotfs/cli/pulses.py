"""`zakotfs pulses`: figures of merit, taps, and the best IOTA pulse within limits of band and time."""

import dataclasses
from pathlib import Path

from .. import dsp, lab
from ..dsp.arrays import centered
from ..files.outputs import write_file
from ..lab import radar_pulses
from ..lab.plotting import both_formats
from ..lab.pulse_search import FAMILIES, best_within
from ..lab.pulse_study import report
from ..lab.results import as_csv, as_table, summary
from ._options import Options, Parser, add_json, add_workers, print_json, worker_options


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--pulse",
        nargs="+",
        metavar="NAME",
        default=dsp.PAPER_PULSES,
        help="such as rrc, rrc:beta=0.3, or DELAY/DOPPLER; default: the paper's six",
    )
    parser.add_argument("--grid", default="17x19", metavar="MxN", help="default: 17x19")
    parser.add_argument("--oversampling", type=int, default=2, metavar="N", help="default: 2")
    parser.add_argument("--export", metavar="CSV", help="write each pulse's filter taps and time window")
    parser.add_argument(
        "--budget",
        type=float,
        nargs=2,
        metavar=("BANDWIDTH", "STRIDE"),
        help="instead of --pulse: the IOTA and Gaussian-sinc pulses with the lowest BER "
        "within this 99%% bandwidth (in B) and stride (in T)",
    )
    parser.add_argument(
        "--snr", type=float, nargs="+", metavar="DB", help="also simulate the pulses on the paper's channel"
    )
    parser.add_argument(
        "--radar",
        metavar="DIR",
        help="instead: how weak a target each pulse finds beside a strong one, in up to 60 trials per point",
    )
    add_workers(parser)
    add_json(parser)


def _best_pulses(options: Options) -> list[str]:
    point = lab.Point(grid=options.grid, snr_db=max(options.snr))
    # The search must not see the channel realizations on which its result is judged.
    running = worker_options(options) | {"seed": options.seed + 1}
    bandwidth, stride = options.budget
    return [best_within(point, bandwidth, stride, family, **running).pulse for family in FAMILIES]


def _radar_study(options: Options, waveforms: dict[str, dsp.Waveform]) -> int:
    stem = Path(options.radar) / "radar_pulses"
    stem.parent.mkdir(parents=True, exist_ok=True)
    rows = radar_pulses.study(waveforms, min(options.frames, 60), options.seed, progress=not options.quiet)
    write_file(stem.with_suffix(".csv"), as_csv(rows))
    radar_pulses.draw(both_formats(stem), waveforms, rows)
    if options.json:
        print_json(rows)
    else:
        print(as_table(rows))
    return 0


def run(options: Options) -> int:
    if options.budget:
        options.snr = options.snr or [20.0]
        options.pulse = _best_pulses(options)
    waveforms = {
        text: dataclasses.replace(
            lab.Point(grid=options.grid, pulse=text).waveform, oversampling=options.oversampling
        )
        for text in options.pulse
    }
    if options.radar:
        return _radar_study(options, waveforms)
    rows = [{"pulse": text, **report(wf)} for text, wf in waveforms.items()]
    if options.export:
        taps = [
            {"pulse": text, "part": part, "time_symbols": time, "value": value}
            for text, wf in waveforms.items()
            for part, values, step in (("filter", wf.filter_taps, wf.oversampling), ("window", wf.window, 1))
            for time, value in zip((centered(len(values)) / step).tolist(), values.tolist(), strict=True)
        ]
        write_file(options.export, as_csv(taps))
    results = []
    if options.snr:
        points = lab.sweep(pulse=list(waveforms), grid=options.grid, snr_db=options.snr)
        results = lab.simulate(points, **worker_options(options))
    if options.json:
        print_json(
            [{**row, "results": [own for own in results if own["pulse"] == row["pulse"]]} for row in rows]
        )
    else:
        print(as_table(rows) + (f"\n\n{summary(results)}" if results else ""))
    return 0
