"""`zakotfs rx`: IQ to a file."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import dsp, link
from ..blocks.messages import message_sink, pdu_bytes
from ..blocks.metering import frame_probe
from ..blocks.radios import open_radio
from ..blocks.receive import receiver
from ..blocks.recordings import array_source, tuner
from ..dsp import checks
from ..files.outputs import PendingFile, partial_name, refuse_to_overwrite
from ..link.air_format import DEFAULT_EQUALIZER, DEFAULT_ESTIMATOR, DEFAULT_MAX_CARRIER_OFFSET
from ..link.diagnosis import Excerpt, diagnose
from ..link.transfer import DEFAULT_MAX_SIZE, Reassembler
from ._options import (
    Options,
    Parser,
    add_input_format,
    add_json,
    add_link,
    add_quiet,
    link_profile,
    note,
    open_input,
    print_json,
)
from ._radio import add_radio, radio_arguments
from ._streaming import connected, stream

_LISTED_RANGES = 40


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "recording", metavar="REC", nargs="?", help="SigMF, raw IQ or WAV; - for standard input"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", required=True, help="the file; FILE.partial if it has gaps"
    )
    add_input_format(parser)
    parser.add_argument(
        "--offset", type=float, default=0.0, metavar="HZ", help="where the signal lies from the center"
    )
    parser.add_argument("--swap-iq", action="store_true", help="for a recording with a mirrored spectrum")
    parser.add_argument(
        "--estimator", choices=dsp.ESTIMATORS, default=DEFAULT_ESTIMATOR, help="default: %(default)s"
    )
    parser.add_argument(
        "--equalizer",
        choices=dsp.EQUALIZERS,
        default=DEFAULT_EQUALIZER,
        help="for frames that MMSE fails; default: %(default)s",
    )
    parser.add_argument(
        "--max-carrier-offset",
        type=float,
        default=DEFAULT_MAX_CARRIER_OFFSET,
        metavar="HZ",
        help="default: %(default)g",
    )
    parser.add_argument(
        "--max-size",
        type=int,
        default=DEFAULT_MAX_SIZE,
        metavar="BYTES",
        help="refuse a larger file; default: 16 GiB",
    )
    parser.add_argument(
        "--duration",
        type=float,
        metavar="SECONDS",
        help="stop after this long; a radio also stops once the file is whole",
    )
    add_link(parser)
    add_radio(parser)
    add_json(parser)
    add_quiet(parser)


def _source(options: Options) -> tuple[Any, link.AirFormat, float, int | None]:
    """The block, the link's profile, the sample rate, and the count of samples if it is known."""
    if bool(options.recording) == bool(options.device):
        raise ValueError("give either a recording or --device ARGS")
    if options.device:
        profile = link_profile(options)
        radio = open_radio("source", *radio_arguments(options, profile))
        return radio.block, profile, radio.sample_rate, None
    recording, profile, rate = open_input(options, options.recording)
    refuse_to_overwrite([options.output], recording.files)
    return array_source(recording.chunks), profile, rate, recording.samples


def _deliver(file: Reassembler, target: PendingFile, spool: PendingFile) -> tuple[bool, str | None]:
    """Whether the file is whole, and the name under which it, or its part, now stands."""
    if file.verify():
        position = 0
        while spool is not target and (block := os.pread(spool.descriptor, 1 << 20, position)):
            target.write(block)
            position += len(block)
        target.commit()
        return True, target.name
    if not file.received:
        return False, None
    spool.commit(name := partial_name(spool.path))
    return False, str(name)


def _describe_gaps(file: Reassembler) -> str:
    if file.complete:
        return "all bytes arrived, but their CRC-32 is not the file's"
    ranges = [f"{start}-{'end' if end is None else end - 1}" for start, end in file.missing]
    more = f" and {len(ranges) - _LISTED_RANGES} more (--json lists all)" * (len(ranges) > _LISTED_RANGES)
    return f"missing bytes: {', '.join(ranges[:_LISTED_RANGES])}{more}"


def run(options: Options) -> int:
    if options.json and options.output == "-":
        raise ValueError("--json and -o - both need standard output")
    deadline = time.monotonic() + (
        np.inf if options.duration is None else checks.positive("--duration", options.duration)
    )
    source, profile, rate, total = _source(options)
    modem = receiver(
        profile, options.estimator, options.equalizer, max_carrier_offset=options.max_carrier_offset
    )
    flowgraph = connected(source, *tuner(profile, rate, options.offset, options.swap_iq), modem)
    # Pieces come in any order, so a pipe gets the file only once it is whole.
    spool = target = PendingFile(options.output)
    if target.direct:
        spool = PendingFile(Path(tempfile.gettempdir()) / f"zakotfs-rx-{os.getpid()}")
    file, excerpt = Reassembler(spool, options.max_size), Excerpt()
    flowgraph.connect(source, frame_probe(1, lambda samples: excerpt.push(samples.ravel())))
    flowgraph.msg_connect(modem, "out", message_sink(lambda pdu: file.add(pdu_bytes(pdu))), "in")
    try:
        finished = stream(
            flowgraph, lambda: excerpt.heard, total, "S", options.quiet,
            lambda: time.monotonic() > deadline or (bool(options.device) and file.complete),
        )  # fmt: skip
    except (ValueError, OSError):
        if name := _deliver(file, target, spool)[1]:
            note(f"what arrived before the error is in {name}")
        raise
    whole, name = _deliver(file, target, spool)

    counters, problem = link.Counters(**modem.counters()), None
    if name and not whole:
        problem = _describe_gaps(file)
    elif file.refused_size and not whole:
        problem = f"the file claims {file.refused_size:,} bytes, above --max-size {options.max_size}"
    elif counters.frames_ok and not whole:
        problem = "frames decoded, but their packets are not pieces of a file from `zakotfs tx`"
    elif finished and not whole:
        heard = excerpt.samples()
        reason = diagnose(heard.conj() if options.swap_iq else heard, profile, rate, counters, options.offset)
        problem = f"nothing decoded in {excerpt.heard / rate:.3g} s. Likely reason: {reason}"
    note(
        f"frames: {counters.frames_detected} detected, {counters.frames_ok} good, "
        f"{counters.bad_header} bad header, {counters.bad_crc} bad CRC"
    )
    if file.ignored and name:
        note(f"{file.ignored} packets that are not of this file were left out")
    for line in filter(
        None, [problem, name and f"{file.received:,} bytes {'verified' if whole else 'kept'} in {name}"]
    ):
        note(line)
    if options.json:
        outcome = {
            "complete": whole,
            "output": name,
            "file_size": file.size,
            "missing": file.missing,
            "problem": problem,
        }
        print_json(
            {**modem.counters(), "bytes_ok": file.received, "packets_ignored": file.ignored, **outcome}
        )
    return 0 if whole else 130 if not finished else 2 if file.refused_size and not name else 1
