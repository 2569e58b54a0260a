"""The shipped rigs as the daemon's benchmarks run them."""

import tomllib
from pathlib import Path

import numpy as np
import tomli_w

from daq_simulators.worlds.base import Pulse
from daq_simulators.worlds.wall import Wall, WallSettings
from tests.service.harness import CONFIGS, config_of


def write_config(folder: Path, *rigs: str) -> Path:
    """One config with all of these rigs, which stores under `folder`."""
    merged: dict = {}
    for rig in rigs:
        for key, value in tomllib.loads((CONFIGS / f"{rig}.toml").read_text("utf-8")).items():
            merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    (path := folder / "rigs.toml").write_text(tomli_w.dumps(merged), "utf-8")
    return path


def lost_frames(status: dict) -> int:
    return sum(reader["lost"] for source in status["sources"].values() for reader in source["readers"].values())


def gap_events(client) -> int:
    return sum(event["kind"] == "gap" for event in client.request("events", limit=1000)["events"])


def replayed_wall(folder: Path, stages: int, pace: str):
    wall = Wall(WallSettings())
    np.save(folder / "wall.npy", [np.int8(100 * wall.receive(Pulse(), 0, 1e-8, 10_000)) for _ in range(500)])
    source = {"kind": "replay", "path": "wall.npy", "sample_rate": "100 MHz", "pace": pace, "repeat": True}
    walls = {f"stages.wall{index}": {"kind": "thickness", "velocity": "3240 m/s"} for index in range(stages)}
    return config_of(folder, {"sources.file": source}, walls)
