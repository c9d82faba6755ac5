import sys

import pytest

from running import command

# No guard around the top level, and an equalizer that only this script knows.
SCRIPT = """
import os, sys, threading
from gnuradio.zakotfs import dsp, lab

print("top level")
folder = sys.argv[2]
if sys.argv[1] != "alone":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
if sys.argv[1] == "no joblib":
    sys.modules["joblib.externals"] = None
sys.first_process = os.getpid()
threads_at_forks = []
os.register_at_fork(before=lambda: threads_at_forks.append(threading.active_count()))

def own(problem):
    first = getattr(sys, "first_process", None)
    where = "fresh" if first is None else "here" if first == os.getpid() else "forked"
    open(os.path.join(folder, where), "w").close()
    return dsp.EQUALIZERS["mmse"](problem)

dsp.EQUALIZERS["own"] = own
mine, stock = lab.simulate(lab.sweep(equalizer=["own", "mmse"], snr_db=10), 130, workers=2, progress=True)
assert mine["ber"] == stock["ber"] > 0
assert os.listdir(folder) != ["forked"] or threads_at_forks == [1, 1]
print(*os.listdir(folder))
"""


@pytest.mark.parametrize(
    ("company", "outcome"),
    [("alone", "forked"), ("threads", "fresh"), ("no joblib", "here")],
)
def test_a_plain_script_gets_workers_and_is_not_forked_with_threads(company, outcome, tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    (tmp_path / "pids").mkdir()
    result = command(tmp_path / "study.py", company, tmp_path / "pids", program=[sys.executable])
    assert result.stdout.decode().splitlines() == ["top level", outcome]
    assert ("needs joblib" in result.stderr) == (company == "no joblib")
