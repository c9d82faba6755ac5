"""Other people's signals: tones, band-limited noise and impulses."""

import abc
import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, complex_noise, phasor
from .antennas import as_rows

DEFAULT_DIRECTION = 30.0

_BLOCK = 1 << 14
_BINS_IN_BAND, _LONGEST_TRANSFORM = 128, 1 << 22


@dataclasses.dataclass(frozen=True)
class Interferer(abc.ABC):
    """One source of interference.

    Attributes:
        power_db: over the signal's power, at each antenna.
        direction: in degrees from the broadside of a row of antennas half a wavelength apart.
    """

    power_db: float
    direction: float = dataclasses.field(default=DEFAULT_DIRECTION, kw_only=True)

    def __post_init__(self) -> None:
        checks.number("power_db", self.power_db, -200, 200)
        checks.number("direction", self.direction, -90, 90)

    @property
    def reach(self) -> float:
        """The greatest |frequency| that it occupies, in Hz, or 0 if it fills any sampled band."""
        return 0.0

    @abc.abstractmethod
    def blocks(self, sample_rate: float, rng: np.random.Generator) -> Iterator[Array]:
        """Its samples at unit power, without end."""


@dataclasses.dataclass(frozen=True)
class Tone(Interferer):
    """A carrier `frequency` Hz from the center."""

    frequency: float = 0.0

    @property
    def reach(self) -> float:
        return abs(checks.number("frequency", self.frequency))

    def blocks(self, sample_rate: float, rng: np.random.Generator) -> Iterator[Array]:
        cycles, phase = self.frequency / sample_rate, rng.random()
        first = phasor(phase + cycles * np.arange(_BLOCK))
        return (first * phasor(np.array([cycles * start])) for start in itertools.count(0, _BLOCK))


@dataclasses.dataclass(frozen=True)
class BandNoise(Interferer):
    """Gaussian noise in `bandwidth` Hz around `frequency`: a narrow-band signal, a neighbor or a jammer."""

    bandwidth: float = 25e3
    frequency: float = 0.0

    @classmethod
    def beside(
        cls, power_db: float, bandwidth: float, sample_rate: float, direction: float = DEFAULT_DIRECTION
    ) -> "BandNoise":
        """A neighbor above a link of this bandwidth, over 20% to 90% of the room up to the sampled edge."""
        room = (checks.positive("sample_rate", sample_rate) - checks.positive("bandwidth", bandwidth)) / 2
        if room <= 0:
            raise ValueError(f"{sample_rate:g} S/s leave no room for a neighbor beside {bandwidth:g} Hz")
        return cls(power_db, 0.7 * room, bandwidth / 2 + 0.55 * room, direction=direction)

    @property
    def reach(self) -> float:
        return (
            abs(checks.number("frequency", self.frequency)) + checks.positive("bandwidth", self.bandwidth) / 2
        )

    def blocks(self, sample_rate: float, rng: np.random.Generator) -> Iterator[Array]:
        # Independent spectra are overlapped under a window whose squares add up to 1, so the power is
        # steady. This one (Vorbis's) is smooth enough to leave the rest of the band clean.
        length = max(_BLOCK, 1 << math.ceil(math.log2(_BINS_IN_BAND * sample_rate / self.bandwidth)))
        length = min(length, _LONGEST_TRANSFORM)
        count = max(round(self.bandwidth / sample_rate * length), 1)
        bins = (round(self.frequency / sample_rate * length - (count - 1) / 2) + np.arange(count)) % length
        window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2) / count**0.5
        window = window.astype(np.float32)

        def segment() -> Array:
            spectrum = np.zeros(length, np.complex64)
            spectrum[bins] = complex_noise(rng, count)
            return (scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True) * window).reshape(2, -1)

        return (old[1] + new[0] for old, new in itertools.pairwise(segment() for _ in itertools.count()))


@dataclasses.dataclass(frozen=True)
class Impulses(Interferer):
    """Bursts of white noise, `length` samples long, on this `share` of the samples.

    `power_db` is the power during a burst.
    """

    share: float = 0.003
    length: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("share", self.share, 0, 1)
        object.__setattr__(self, "length", checks.integer("length", self.length, 1, 1 << 20))

    def blocks(self, sample_rate: float, rng: np.random.Generator) -> Iterator[Array]:
        slots = max(_BLOCK // self.length, 1)
        while True:
            block = np.zeros((slots, self.length), np.complex64)
            struck = rng.choice(slots, rng.binomial(slots, self.share), replace=False)
            block[struck] = complex_noise(rng, len(struck), self.length)
            yield block.ravel()


class Interference:
    """Adds interferers to samples that come a few at a time, the same however they are cut.

    Args:
        signal_power: the mean power of the wanted signal at one antenna, to which `power_db` refers.
    """

    def __init__(
        self, sample_rate: float, interferers: Iterable[Interferer], signal_power: float = 1.0, seed: int = 0
    ) -> None:
        rate, seed = checks.positive("sample_rate", sample_rate), checks.integer("seed", seed, 0)
        self._signal_power = checks.positive("signal_power", signal_power)
        self.interferers = list(interferers)
        for source in self.interferers:
            if not isinstance(source, Interferer):
                raise ValueError(f"interferers must be Tone, BandNoise or Impulses, not {source!r}")
            if source.reach > rate / 2:
                raise ValueError(
                    f"an interferer reaches {source.reach:g} Hz from the center, "
                    f"but the sampled band ends at {rate / 2:g} Hz"
                )
        self._blocks = [
            source.blocks(rate, np.random.default_rng([seed, 3, index]))
            for index, source in enumerate(self.interferers)
        ]
        self._rests = [np.zeros(0, np.complex64) for _ in self._blocks]
        self._shape: tuple[int, ...] = ()

    def set_power_db(self, power_db: float, index: int = 0) -> None:
        """Change the power of one of the interferers from the next sample on."""
        index = checks.integer("index", index, 0, len(self.interferers) - 1)
        self.interferers[index] = dataclasses.replace(self.interferers[index], power_db=power_db)

    def push(self, samples: ArrayLike) -> Array:
        """The samples, of shape (samples,) or (antennas, samples), with the interference added."""
        out, self._shape = as_rows(samples).copy(), np.shape(samples)[:-1]
        for index, source in enumerate(self.interferers):
            wave = self._take(index, out.shape[1])
            amplitude = (self._signal_power * 10 ** (source.power_db / 10)) ** 0.5
            for antenna, row in enumerate(out):
                turn = np.exp(1j * np.pi * antenna * math.sin(math.radians(source.direction)))
                # Real products round alike in every lane of NumPy's vector loops. Complex ones do not.
                row += wave * np.float32(amplitude * turn.real)
                if turn.imag:
                    row += 1j * wave * np.float32(amplitude * turn.imag)
        return out.reshape(np.shape(samples))

    def flush(self) -> Array:
        """Nothing, because no sample is held back."""
        return np.zeros((*self._shape, 0), np.complex64)

    def _take(self, index: int, count: int) -> Array:
        parts, held = [self._rests[index]], len(self._rests[index])
        while held < count:
            parts.append(next(self._blocks[index]))
            held += len(parts[-1])
        wave = np.concatenate(parts) if len(parts) > 1 else parts[0]
        self._rests[index] = wave[count:]
        return wave[:count]
