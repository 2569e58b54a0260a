"""Live changes of settings: which are allowed, and how each reaches its part."""

from typing import Any

from pydantic import BaseModel

from daq_daemon.config import Config
from daq_daemon.errors import InputError, suggest
from daq_daemon.result import Event
from daq_daemon.service.plant import Plant
from daq_daemon.settings import holds_paths
from daq_daemon.sources import SOURCES


def sections(plant: Plant, config: Config) -> dict[str, BaseModel]:
    """The settings that are open to change, by the dotted name of their table."""
    found: dict[str, BaseModel] = {
        f"{table}.{name}": part.settings
        for table in ("instruments", "sources", "stages")
        for name, part in getattr(config, table).items()
    }
    if config.storage:
        found["storage"] = config.storage
    if plant.simulation:
        found["simulation"] = plant.simulation.settings()
    return found


def fixed_keys(config: Config, section: str, settings: BaseModel) -> set[str]:
    """Wiring, safety limits and file locations belong to whoever can edit the config."""
    model = type(settings)
    fixed = set(getattr(model, "fixed", ()))
    if section.startswith("sources."):
        fixed |= {"thermometer", *SOURCES[config.sources[section.partition(".")[2]].kind].roles}
        fixed |= {key for key, field in model.model_fields.items() if holds_paths(field)}
    return fixed


def apply(plant: Plant, key: str, value: Any) -> Any:
    """Change one setting or, on any error, nothing. Returns the value then in force."""
    section, setting = _locate(plant, key)
    config = plant.config.changed({key: value}).checked()
    table, _, name = section.partition(".")
    if table == "stages":
        runner = plant.runners[name]
        if setting == "calibration":
            runner.replace(config.build_stage(name))
        else:
            runner.replace(type(runner.stage)(config.stages[name].settings, runner.stage.calibration))
    elif table == "storage" and plant.journal.storage and config.storage:
        plant.journal.storage.reconfigure(config.storage)
    elif table == "simulation" and plant.simulation:
        plant.simulation.change(config, setting)
    else:
        for source, supervisor in plant.supervisors.items():
            if name in ([source] if table == "sources" else supervisor.rig.instruments):
                supervisor.reconfigure(config)
    plant.config, plant.revision = config, plant.revision + 1
    in_force = sections(plant, config)[section].model_dump(mode="json")[setting]
    message = f"{key} is now {'its default' if value is None else value}."
    is_idle = table == "stages" and setting in getattr(plant.runners[name].stage.calibration, "replaces", ())
    message += " It has no effect while the stage's calibration holds." * is_idle
    plant.journal.announce(Event("info", "setting_changed", "daemon", message, {"key": key, "value": value}))
    return in_force


def _locate(plant: Plant, key: str) -> tuple[str, str]:
    """The section that a dotted key is in, and its setting there."""
    open_sections = sections(plant, plant.config)
    for section, settings in open_sections.items():
        if key.startswith(f"{section}."):
            setting = key.removeprefix(f"{section}.").partition(".")[0]
            if setting in fixed_keys(plant.config, section, settings) | {"kind", "model", "source"}:
                raise InputError(f"{key}: can be changed only in the config, with a restart.")
            if setting not in type(settings).model_fields:
                raise InputError(f"{key}: unknown key. {suggest(setting, type(settings).model_fields)}")
            return section, setting
    keys = [f"{section}.{name}" for section, settings in open_sections.items() for name in type(settings).model_fields]
    if meant := [known for known in keys if known.endswith(f".{key}")]:
        raise InputError(f"{key}: write the whole key, as in {meant[0]}.")
    raise InputError(f"{key}: is no setting that can change live. Those are under {', '.join(open_sections)}.")
