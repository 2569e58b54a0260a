"""Compiles the stages that several test files run, so that parallel workers do not each compile them at once."""

import subprocess
import sys

_STAGES_BY_CORE = [
    ['create("thickness", velocity="3240 m/s")'],
    ['create("wind", path_length="0.2 m", angle="120 deg", temperature="29 degC")', 'create("impacts")'],
]


def precompile():
    start = "import gc; gc.disable(); from daq_daemon.stages import create"
    codes = ["; ".join([start, *(f"{stage}.warm_up()" for stage in stages)]) for stages in _STAGES_BY_CORE]
    for child in [subprocess.Popen([sys.executable, "-c", code]) for code in codes]:
        child.wait()
