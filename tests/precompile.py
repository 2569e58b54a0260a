"""Compiles the stages that the daemon's tests run, so that parallel workers do not each compile them at once."""

import subprocess
import sys

_STAGES = [
    'create("thickness", velocity="3240 m/s")',
    'create("wind", path_length="0.2 m", angle="120 deg", temperature="29 degC")',
]


def precompile():
    codes = [f"import gc; gc.disable(); from daq_daemon.stages import create; {stage}.warm_up()" for stage in _STAGES]
    for child in [subprocess.Popen([sys.executable, "-c", code]) for code in codes]:
        child.wait()
