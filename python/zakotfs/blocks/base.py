"""What every block here needs from Python's side of GNU Radio: a life, a guard and a quiet BLAS."""

import contextlib
import ctypes
import functools
import inspect
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from gnuradio import gr

from .._memory import keep_freed_memory
from .._thread_pools import ThreadPools
from ..dsp.arrays import Array
from . import faults

WORK_DONE = -1
WORK_CALLED_PRODUCE = -2

F = TypeVar("F", bound=Callable[..., Any])

_ownerless: dict[int, Any] = {}


class KeptAlive:
    """GNU Radio holds no reference to a Python block, and crashes once the block is collected.

    So whatever connects a block keeps it: a flowgraph or a block of this module, for its own life,
    and anything else for the life of the process.
    """

    def to_basic_block(self) -> Any:
        keeper, frame = _ownerless, inspect.currentframe()
        while frame := frame and frame.f_back:
            owner = frame.f_locals.get("self")
            if isinstance(owner, gr.hier_block2):
                if isinstance(owner, gr.top_block | KeptAlive):
                    keeper = vars(owner).setdefault("_zakotfs_blocks", {})
                break
        keeper[id(self)] = self
        inner = vars(self).get("gateway") or vars(self)["_impl"]
        return inner.to_basic_block()


def guarded(method: F) -> F:
    """For what the scheduler calls: hold the block's lock, and make an exception end the flowgraph."""

    @functools.wraps(method)
    def call(self: "Block", *args: Any) -> Any:
        if self.failed and method.__name__ != "_stop":
            return WORK_DONE
        try:
            with self.lock:
                return method(self, *args)
        except Exception as error:
            self.failed = True
            faults.report(self, error)
            return WORK_DONE

    return call  # type: ignore[return-value]


@functools.cache
def _use_one_blas_thread() -> None:
    # The scheduler already gives each block a thread; BLAS's own would spin against them.
    ThreadPools().limit(limits=1, user_api="blas")


_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_Memory: Any = ctypes.c_char * (1 << 31 if sys.maxsize > 1 << 32 else 1 << 30)


def _view(capsule: Any, dtype: Any, count: int) -> Array:
    return np.frombuffer(_Memory.from_address(_capsule_address(capsule, None)), dtype, count)


class Block(KeptAlive, gr.basic_block):
    """A Python block with hooks for the start and the end of a run."""

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any], optional: int = 0) -> None:
        signature = gr.py_io_signature(len(outputs) - optional, len(outputs), outputs)
        gr.basic_block.__init__(self, f"zakotfs_{name}", list(inputs), signature)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._types = inputs, outputs
        self.lock = threading.RLock()
        # GNU Radio's own way to these, through __getattr__, is slow enough to show in a profile.
        self.consume, self.produce = self.gateway.consume, self.gateway.produce
        self.failed = False
        self._buffers: Any = None
        self._pin: tuple[int, int] | None = None

    def handle_general_work(self, room: int, counts: list[int], inputs: list[Any], outputs: list[Any]) -> int:
        # GNU Radio's version defines a new class for every port in every call, which costs more
        # than a short call's work.
        input_types, output_types = self._types
        return self.general_work(
            list(map(_view, inputs, input_types, counts)),
            [_view(capsule, dtype, room) for capsule, dtype in zip(outputs, output_types, strict=False)],
        )

    def begin(self) -> None:
        """Forget the last run's stream."""

    def end(self) -> None:
        """The scheduler has stopped. Nothing can be sent any more."""

    def start(self) -> bool:
        self.failed = False
        # Python would otherwise build and free this thread's state around every call, at 50 µs each.
        self._pin = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        self._start()
        return True

    @guarded
    def _start(self) -> None:
        _use_one_blas_thread()
        keep_freed_memory()
        # unlock() also calls start(), but keeps the buffers, and with them the place in the stream.
        if self.detail() is not self._buffers:
            self._buffers = self.detail()
            self.begin()

    def stop(self) -> bool:
        self._stop()
        if self._pin and self._pin[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._pin[1])
        self._pin = None
        return True

    @guarded
    def _stop(self) -> None:
        self.end()


class Hierarchy(KeptAlive, gr.hier_block2):
    """A hierarchical block whose ports have items of these sizes in bytes."""

    def __init__(self, name: str, inputs: Sequence[int], outputs: Sequence[int]) -> None:
        signatures = (gr.io_signature.makev(len(s), len(s), list(s) or [0]) for s in (inputs, outputs))
        gr.hier_block2.__init__(self, f"zakotfs_{name}", *signatures)
        self._message_edges: list[tuple[Any, str, Any, str]] = []

    def connect_all(self, ports: int, *chain: Any) -> None:
        """Connect the first `ports` stream ports of each of these blocks to the next block's."""
        for index in range(ports):
            self.connect(*((block, index) for block in chain))

    def take_messages(self, name: str, block: Any) -> None:
        """Make an inner block's message input one of this block's."""
        self.message_port_register_hier_in(name)
        self._message_edges.append((self, name, block, name))
        self.msg_connect(*self._message_edges[-1])

    def give_messages(self, name: str, block: Any) -> None:
        """Make an inner block's message output one of this block's."""
        self.message_port_register_hier_out(name)
        self._message_edges.append((block, name, self, name))
        self.msg_connect(*self._message_edges[-1])

    def __del__(self) -> None:
        # These edges make GNU Radio's side of the block refer to itself, and so keep its buffers.
        for edge in vars(self).get("_message_edges", ()):
            with contextlib.suppress(RuntimeError, ValueError):
                self.msg_disconnect(*edge)
                self.disconnect_all()
