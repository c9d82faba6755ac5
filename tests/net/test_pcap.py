from gnuradio.zakotfs.net.pcap import Capture

from running import command

# An echo request from 192.0.2.1 to 192.0.2.2, with both checksums right.
PING = bytes.fromhex("4500001c 00000000 4001f6dd c0000201 c0000202 0800f7f7 00010007")


def test_tshark_reads_the_file_while_it_is_still_open(tmp_path):
    with Capture(tmp_path / "a.pcap", clock=lambda: 1_700_000_000.25) as capture:
        capture.add([PING, PING])
        fields = ["frame.time_epoch", "ip.src", "ip.dst", "icmp.seq", "icmp.checksum.status"]
        shown = command(
            "-r", tmp_path / "a.pcap", "-Tfields", *(f"-e{f}" for f in fields), program=["tshark", "-n"]
        )
    assert shown.stdout.decode().splitlines() == ["1700000000.250000000\t192.0.2.1\t192.0.2.2\t7\t1"] * 2
