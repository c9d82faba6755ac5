"""Finding BLAS's threads must not deadlock with a thread that loads a library, as an import does."""

import os
import subprocess
import sys

import pytest

LOADING = """
import _ctypes, sys, threading, time
import scipy.linalg
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs import lab

def load():
    while True:
        _ctypes.dlclose(_ctypes.dlopen("libanl.so.1"))

flowgraph = gr.top_block()
flowgraph.connect(blocks.vector_source_c([1]), zakotfs.channel(lab.Point().waveform), blocks.null_sink(8))
sys.setswitchinterval(1e-5)
threading.Thread(target=load, daemon=True).start()
"""


def run(program):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    return subprocess.check_output([sys.executable, "-c", program], timeout=60, env=environment, text=True)


@pytest.mark.parametrize("use", ["zakotfs.run(flowgraph)", "lab.simulate([lab.Point()], 1, workers=1)"])
def test_a_run_starts_while_another_thread_loads_libraries(use):
    assert run(f"{LOADING}{use}\nprint('done')") == "done\n"


def test_it_finds_and_limits_the_pools_that_threadpoolctl_does():
    program = """
import scipy.linalg, threadpoolctl
from gnuradio.zakotfs._thread_pools import ThreadPools
ThreadPools().limit(limits=1)
print(sorted({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}))
"""
    assert run(program) == "[1]\n"
