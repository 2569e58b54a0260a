"""Installs a test's stage as pip would: as an entry point in a distribution's metadata."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from daq_daemon.stages import STAGES

_CHECKOUT = Path(__file__).resolve().parents[1]


@contextmanager
def installed_stage(folder, kind, target):
    """Meanwhile this process and its children find `target`, a "module:Class" in `folder` or in the checkout."""
    (info := folder / f"{kind}-1.0.dist-info").mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {kind}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[daq_daemon.stages]\n{kind} = {target}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", f"{folder}{os.pathsep}{_CHECKOUT}", prepend=os.pathsep)
        vars(STAGES).pop("_added", None)
        try:
            yield
        finally:
            vars(STAGES).pop("_added", None)
