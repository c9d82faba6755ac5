"""`zakotfs tx`: a file to IQ."""

import os
from collections.abc import Iterator

import numpy as np

from .. import dsp, link
from ..blocks.radios import radio_sink
from ..blocks.recordings import array_source, writer_sink
from ..blocks.transmit import transmitter
from ..dsp import checks
from ..dsp.arrays import Array
from ..files.outputs import refuse_to_overwrite
from ..files.recordings import FORMATS, RecordingWriter
from ..files.recordings.recording import open_input, read_blocks
from ..files.recordings.writer import output_files
from ..link import transfer
from ..link.air_format import DEFAULT_LEVEL
from ._options import Options, Parser, add_link, add_quiet, link_profile
from ._radio import add_radio, radio_arguments
from ._streaming import connected, finish_recording, stream


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="what to send; - for standard input")
    parser.add_argument(
        "-o", "--output", metavar="REC", help="NAME.sigmf-data, a raw file such as NAME.cs8, or -"
    )
    parser.add_argument("--format", choices=FORMATS, help="of the output; default: by its name, else cf32")
    parser.add_argument("--modulation", choices=dsp.MODULATIONS, default="4qam", help="default: 4qam")
    parser.add_argument("--code-rate", choices=link.CODE_RATES, default="1/2", help="default: 1/2")
    parser.add_argument(
        "--level", type=float, default=DEFAULT_LEVEL, help="the limit on I and Q; default: %(default)s"
    )
    parser.add_argument(
        "--repeat", type=int, default=1, metavar="N", help="send the file N times, to fill gaps"
    )
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="of the radio")
    add_link(parser)
    add_radio(parser)
    add_quiet(parser)


def run(options: Options) -> int:
    if bool(options.output) == bool(options.device):
        raise ValueError("give either -o REC or --device ARGS")
    profile, repeat = link_profile(options), checks.integer("--repeat", options.repeat, 1)
    mode = profile, options.modulation, options.code_rate
    # One packet a frame, so that a lost frame costs one piece of the file.
    size = link.Framer(*mode).full_packet
    sender = transmitter(*mode, options.level, continuous=bool(options.device), packet_size=size)
    with open_input(options.file) as file:
        regular = options.file != "-" and os.path.isfile(options.file)
        known = transfer.fingerprint(file.fileno()) if regular else None
        if repeat > 1 and not known:
            raise ValueError("--repeat needs a regular file, not a pipe")

        def packets() -> Iterator[Array]:
            for _ in range(repeat):
                if known:
                    file.seek(0)
                for joined in transfer.file_packets(read_blocks(file), size, known):
                    yield np.frombuffer(joined, np.uint8)

        def send(sink: object) -> bool:
            frames = repeat * max(-(-known[1] // (size - transfer.HEADER_BYTES)), 1) if known else None
            flowgraph = connected(array_source(packets, np.uint8), sender, sink)
            return stream(flowgraph, lambda: sender.counters()["frames_sent"], frames, "frame", options.quiet)

        if options.device:
            if not send(radio_sink(*radio_arguments(options, profile))):
                raise KeyboardInterrupt
            return 0
        refuse_to_overwrite(output_files(options.output, options.format), [options.file])
        writer = RecordingWriter(options.output, profile, options.format, options.frequency)
        return finish_recording(writer, send(writer_sink(writer)), profile.sample_rate)
