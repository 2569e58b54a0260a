"""What the daemon has to say: results of stages, pictures of their working, and events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Result:
    """A value that could not be measured is absent. A result that is not valid says why in its flags."""

    valid: bool
    values: Mapping[str, float] = field(default_factory=dict)
    sigma: Mapping[str, float] = field(default_factory=dict)
    """Standard uncertainties, under the names and in the units of the values."""
    flags: tuple[str, ...] = ()
    series: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Curves; the first is the axis of the others."""


@dataclass(frozen=True, slots=True)
class Curve:
    label: str
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    role: Literal["signal", "estimate"] = "signal"
    shade: NDArray[np.float64] | None = None
    """With a value for each point, the curve is a map: dots at (x, y), coloured by it."""


@dataclass(frozen=True, slots=True)
class Plot:
    """A signal and what an estimator made of it. The dashboard and `daq analyze --plot` both draw it."""

    x_label: str
    y_label: str
    curves: tuple[Curve, ...]
    marks: tuple[tuple[str, float], ...] = ()
    """Labelled positions along x, such as echoes."""
    spans: tuple[tuple[str, float, float], ...] = ()
    """Labelled ranges of x. One labelled with the name of a setting, such as `gate`, can be dragged to change it."""
    x_scale: float = 1.0
    """One unit of x in SI: 1e-6 where x is in microseconds."""


Level = Literal["info", "warning", "alarm"]


@dataclass(frozen=True, slots=True)
class Event:
    level: Level
    kind: str
    """A stable word for programs, such as `link_lost`."""
    origin: str
    """The source, stage or part of the daemon that it concerns."""
    message: str
    """A sentence for people."""
    data: Mapping[str, Any] = field(default_factory=dict)
