import os
import subprocess
import sys


def test_linear_algebra_starts_no_threads_under_daq():
    code = (
        "from daq_daemon.cli import main; main(['--help']); "
        "import psutil, scipy.linalg; print(psutil.Process().num_threads())"
    )
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()[-1] == "1"
