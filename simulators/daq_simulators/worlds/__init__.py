"""The physics between the instruments. A world is imported only when it is used."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from daq_simulators.errors import SimulationError

if TYPE_CHECKING:
    from daq_simulators.worlds.base import World

_CLASS_OF_WORLD = {"wall": "Wall", "air": "Air", "relay": "Relay", "rod": "Rod", "ground": "Ground"}
_WORLD_OF_STAGE = {
    "thickness": "wall",
    "tof": "air",
    "wind": "air",
    "impacts": "relay",
    "flaw-profile": "rod",
    "buried-metal": "ground",
}


def worlds_for(stage_kinds: Iterable[str]) -> list[str]:
    """The worlds that these kinds of stage measure, each once. Another package's stage has none."""
    return list(dict.fromkeys(_WORLD_OF_STAGE[kind] for kind in stage_kinds if kind in _WORLD_OF_STAGE))


def follows(world: str) -> tuple[str, ...]:
    """The world's keys that start as the stage's setting of the same name, unless `[simulation]` gives them."""
    return world_class(world).follows


def world_class(name: str) -> "type[World[Any]]":
    if name not in _CLASS_OF_WORLD:
        raise SimulationError(f"There is no simulated world {name!r}. There are: {', '.join(_CLASS_OF_WORLD)}.")
    return getattr(import_module(f"{__name__}.{name}"), _CLASS_OF_WORLD[name])
