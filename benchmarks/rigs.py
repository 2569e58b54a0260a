"""The shipped rigs as the daemon's benchmarks run them."""

import tomllib
from pathlib import Path

import tomli_w

from tests.service.harness import CONFIGS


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
