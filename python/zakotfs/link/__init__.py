"""The packet link: bytes to samples and back. It needs no GNU Radio."""

from .._moved import keep_old_names
from ..fec.convolutional import CODE_RATES
from . import tuning
from .air_format import AirFormat, Frame, Mode
from .format1.profile import Profile
from .format1.synchronizer import Synchronizer
from .packets import MAX_PACKET_BYTES
from .profiles import PROFILES, make_profile
from .receiver import Counters, Packet, Receiver, receive
from .transmitter import Framer, frame_samples, transmit

__all__ = [
    "CODE_RATES",
    "MAX_PACKET_BYTES",
    "PROFILES",
    "AirFormat",
    "Counters",
    "Frame",
    "Framer",
    "Mode",
    "Packet",
    "Profile",
    "Receiver",
    "Synchronizer",
    "frame_samples",
    "make_profile",
    "receive",
    "transmit",
    "tuning",
]

keep_old_names(__name__)
