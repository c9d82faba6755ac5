"""The ladder of modulation and coding schemes. A mode's place is its number on the air."""

from ...dsp import checks
from ...fec.convolutional import CODE_RATES
from ..air_format import Mode

# Each code rate stands with the SNR in dB at which a plain channel loses about 1% of frames.
_LADDER = {
    "4qam": {
        "1/5": -3.6, "1/4": -2.5, "3/10": -1.6, "7/20": -0.7, "5/12": 0.3, "1/2": 1.5,
        "7/12": 2.5, "2/3": 3.5, "3/4": 4.5, "13/16": 5.4, "7/8": 6.4,
    },
    "16qam": {"1/2": 6.9, "9/16": 7.8, "5/8": 8.8, "11/16": 9.7, "3/4": 10.7, "13/16": 11.7, "7/8": 12.9},
    "64qam": {"5/8": 13.6, "2/3": 14.4, "18/25": 15.4, "7/9": 16.5, "5/6": 17.7, "8/9": 19.0},
    "256qam": {"7/10": 19.9, "3/4": 21.1, "4/5": 22.3, "17/20": 23.6, "9/10": 25.0},
}  # fmt: skip

_STEPS = [(name, rate, snr_db) for name, rates in _LADDER.items() for rate, snr_db in rates.items()]

MCS = tuple(Mode(name, rate, place) for place, (name, rate, _) in enumerate(_STEPS))
"""The modes of air format 2, slowest first."""


def _place(mcs: int) -> int:
    return checks.integer("mcs", mcs, 0, len(MCS) - 1)


def required_snr_db(mcs: int) -> float:
    """The SNR at which this mode loses about 1% of its frames to noise alone. Compare it with `sinr_db`."""
    return _STEPS[_place(mcs)][2]


def choose_mode(modulation: str, code_rate: str, mcs: int | None) -> Mode:
    """The mode `mcs`, or else the fastest that carries no more than this modulation at this code rate."""
    if mcs is not None:
        return MCS[_place(mcs)]
    for mode in MCS:
        if mode[:2] == (modulation, code_rate):
            return mode
    checks.choice("code_rate", code_rate, CODE_RATES)
    wanted = Mode(modulation, code_rate).bits_per_symbol
    return [mode for mode in MCS if mode.bits_per_symbol <= wanted + 1e-9][-1]
