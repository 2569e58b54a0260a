"""Handbook velocities at 20 °C (ASTM E494, table X3.1). Handbooks differ by 1 to 2 %, so calibration is better."""

import re
from typing import NamedTuple


class Material(NamedTuple):
    longitudinal_m_s: float
    shear_m_s: float
    relative_sigma: float = 0.01


MATERIALS = {
    "steel": Material(5900, 3230),
    "stainless": Material(5790, 3100, 0.015),
    "stainless-347": Material(5790, 3100),
    "stainless-410": Material(5900, 3300),
    "cast-iron": Material(4550, 2700, 0.13),
    "aluminium": Material(6300, 3130),
    "copper": Material(4700, 2260, 0.015),
    "brass": Material(4370, 2100, 0.02),
    "titanium": Material(6240, 3215, 0.015),
    "nickel": Material(5630, 2960, 0.015),
    "inconel": Material(5720, 3020, 0.015),
    "acrylic": Material(2670, 1120, 0.02),
    "fused-quartz": Material(5930, 3750),
}
_OTHER_NAMES = {"aluminum": "aluminium", "carbon-steel": "steel", "mild-steel": "steel", "stainless-steel": "stainless"}


def material_name(typed: str) -> str:
    name = re.sub(r"[\s_]+", "-", typed.strip().lower())
    return _OTHER_NAMES.get(name, name)
