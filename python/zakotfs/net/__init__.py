"""A two-way link for IP packets: retransmission, rate control and a TUN interface. It needs no GNU Radio.

The link has no encryption and no authentication.
"""

from .counters import Counters
from .endpoint import Endpoint, Transmission
from .rate import Rung
from .wire import MAX_PACKET_BYTES

__all__ = ["MAX_PACKET_BYTES", "Counters", "Endpoint", "Rung", "Transmission"]
