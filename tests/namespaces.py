"""Network namespaces of a test's own. They have no name, and end with their last process."""

import contextlib
import functools
import subprocess

import pytest

from running import background


@functools.cache
def _refusal(*flags):
    try:
        probe = ["unshare", *flags, "--net", "ip", "tuntap", "add", "probe", "mode", "tun"]
        return subprocess.run(probe, capture_output=True, text=True).stderr.strip()
    except FileNotFoundError as error:
        return str(error)


def skip_without_namespaces(*flags):
    if reason := _refusal(*flags):
        pytest.skip(f"network namespaces with TUN interfaces are not allowed here: {reason}")


@contextlib.contextmanager
def namespace():
    """Gives the words that run a command in a new namespace."""
    skip_without_namespaces()
    with background("unshare", "--net", "sh", "-c", "echo in; exec sleep 600") as keeper:
        assert keeper.stdout.readline() == b"in\n"
        yield ["nsenter", f"--target={keeper.pid}", "--net"]
