"""Wall thickness by pulse-echo, after Zhu et al. (2022).

intake -> tuning -> denoise -> train -> timing -> tracker; `search` leads a frame along that way, and `stage` holds it.
"""

from daq_daemon.stages.thickness.stage import Thickness

__all__ = ["Thickness"]
