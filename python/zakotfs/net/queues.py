"""The short queue before the transmitter, shared fairly between flows."""

import collections
import dataclasses
import zlib

FLOWS = 256

_QUANTUM_BYTES = 1500
# However slow the link, a few packets must be able to wait, or TCP gets nowhere.
_FEWEST_PACKETS = 4
_PORT_PROTOCOLS = {6, 17, 132}


def ip_flow(packet: bytes) -> int:
    """A hash, below `FLOWS`, of an IP packet's addresses, protocol and ports. Anything else gives 0."""
    version = packet[0] >> 4 if len(packet) >= 20 else 0
    if version == 4:
        protocol, addresses, ports = packet[9], packet[12:20], 4 * (packet[0] & 15)
        # Only a datagram's first IP fragment has the ports, and all must stay in one flow.
        whole = not (packet[6] & 0x3F or packet[7])
    elif version == 6:
        protocol, addresses, ports, whole = packet[6], packet[8:40], 40, True
    else:
        return 0
    has_ports = whole and protocol in _PORT_PROTOCOLS
    return zlib.crc32(addresses + packet[ports : ports + 4 * has_ports], protocol) % FLOWS


@dataclasses.dataclass
class _Flow:
    packets: collections.deque[bytes] = dataclasses.field(default_factory=collections.deque)
    bytes: int = 0
    credit: int = _QUANTUM_BYTES


class FairQueue:
    """Deficit round robin: each flow keeps its order, and flows take turns of about 1,500 bytes.

    A ping therefore waits for one packet of a bulk transfer and not for all of them.
    """

    def __init__(self) -> None:
        self._flows: dict[int, _Flow] = {}
        self.bytes = self.packets = 0

    def put(self, packet: bytes, flow: int, limit: float) -> int:
        """Add a packet, and return how many were dropped to stay within `limit` bytes.

        The longest flow loses its oldest packets, which tells its sender soonest to slow down.
        """
        own = self._flows.get(flow) or self._flows.setdefault(flow, _Flow())
        own.packets.append(packet)
        own.bytes += len(packet)
        self.bytes += len(packet)
        self.packets += 1
        before = self.packets
        while self.bytes > limit and self.packets > _FEWEST_PACKETS:
            self._take(max(self._flows, key=lambda key: self._flows[key].bytes))
        return before - self.packets

    def get(self) -> bytes:
        """The next packet. The queue must not be empty."""
        while True:
            key, flow = next(iter(self._flows.items()))
            if flow.credit > 0:
                flow.credit -= len(flow.packets[0])
                return self._take(key)
            flow.credit += _QUANTUM_BYTES
            self._flows[key] = self._flows.pop(key)

    def clear(self) -> int:
        """Drop all packets, and return how many they were."""
        dropped, self.packets, self.bytes = self.packets, 0, 0
        self._flows.clear()
        return dropped

    def _take(self, key: int) -> bytes:
        flow = self._flows[key]
        packet = flow.packets.popleft()
        flow.bytes -= len(packet)
        self.bytes -= len(packet)
        self.packets -= 1
        if not flow.packets:
            del self._flows[key]
        return packet
