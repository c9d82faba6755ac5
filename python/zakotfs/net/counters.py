"""What a station counts."""

import dataclasses


@dataclasses.dataclass
class Counters:
    """Totals since the station started. docs/network.md explains each."""

    frames_sent: int = 0
    frames_received: int = 0
    frames_damaged: int = 0
    frames_foreign: int = 0
    frames_echoed: int = 0
    frames_same_station: int = 0
    frames_malformed: int = 0
    frames_stale: int = 0
    retransmissions: int = 0
    packets_offered: int = 0
    packets_dropped: int = 0
    packets_abandoned: int = 0
    packets_acknowledged: int = 0
    bytes_acknowledged: int = 0
    packets_delivered: int = 0
    bytes_delivered: int = 0
    packets_skipped: int = 0
    peer_restarts: int = 0
