"""What is sent: pulses, grids, the Zak transform, the modulator, the matched filter, constellations."""

from .parameters import Waveform

__all__ = ["Waveform"]
