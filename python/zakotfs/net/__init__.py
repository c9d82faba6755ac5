"""A two-way link for IP packets: retransmission, rate control and a TUN interface. It needs no GNU Radio.

The link has no encryption and no authentication.
"""

from .airtime import Airtime
from .counters import Counters
from .endpoint import Endpoint, Transmission
from .rate import Rung
from .station import Station, ladder
from .wire import MAX_PACKET_BYTES

__all__ = ["MAX_PACKET_BYTES", "Airtime", "Counters", "Endpoint", "Rung", "Station", "Transmission", "ladder"]
