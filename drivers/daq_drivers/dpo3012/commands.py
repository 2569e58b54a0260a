"""What the scope is told for given settings, and how its answers read. No I/O."""

import re
from collections.abc import Iterable

from daq_drivers.dpo3012.settings import DIVISIONS, RECORD_LENGTHS, Dpo3012Settings
from daq_drivers.scpi.setting import Setting, keyword, number, parse_number, switch
from daq_drivers.settings import for_each

_FIELD = re.compile(r"(?:[\w:]+ )?(\S+)", re.ASCII)

WATCHED = ("SCAle", "OFFSet", "POSition", "RECOrdlength", "DELay:TIMe", "MODe", "ENCdg")
"""The endings of the settings that are read again with every record, since a change would make it wrong."""


def joined(queries: Iterable[str]) -> str:
    """One message, in which each query starts from the root."""
    return ";".join(query if query.startswith("*") else f":{query}" for query in queries)


def values(reply: str, count: int) -> list[str]:
    """The answers to a joined query, with headers or without: another client, or a restart, can turn them on."""
    matches = [_FIELD.fullmatch(field.strip()) for field in reply.split(";")]
    if len(matches) != count or not all(matches):
        raise ValueError(reply)
    return [match[1] for match in matches if match]


def sample_bytes(settings: Dpo3012Settings) -> int:
    return 2 if settings.high_resolution or settings.average > 1 else 1


def vertical(settings: Dpo3012Settings) -> list[Setting]:
    """Termination limits scale, and scale limits offset, so they go in that order."""
    scales, offsets = for_each(settings.scale, settings.channels), for_each(settings.offset, settings.channels)
    limited = settings.bandwidth == 20e6
    plan = []
    for channel in settings.channels:
        scale = float(f"{scales[channel]:.3g}")
        plan += [
            switch(f"SELect:{channel}", True),
            number(f"{channel}:TERmination", settings.termination),
            keyword(f"{channel}:COUPling", settings.coupling),
            Setting(
                f"{channel}:BANdwidth",
                "TWEnty" if limited else "FULl",
                lambda reply: (parse_number(reply) == 20e6) == limited,
            ),
            number(f"{channel}:SCAle", scale, within=0.011 * scale),
            number(f"{channel}:POSition", 0),
            number(f"{channel}:OFFSet", offsets[channel], within=0.05 * scale),
        ]
    return plan


def trigger(settings: Dpo3012Settings) -> list[Setting]:
    is_aux = settings.trigger == "AUX"
    return [
        keyword("TRIGger:A:TYPe", "EDGe"),
        keyword("TRIGger:A:EDGE:SOUrce", settings.trigger, *(["EXT"] if is_aux else [])),
        keyword("TRIGger:A:EDGE:SLOpe", {"rising": "RISe", "falling": "FALL"}[settings.trigger_slope]),
        keyword("TRIGger:A:EDGE:COUPling", "DC"),
        number(f"TRIGger:A:LEVel:{'AUXin' if is_aux else settings.trigger}", settings.trigger_level, within=0.1),
        number("TRIGger:A:HOLDoff:TIMe", 20e-9, within=1e-6),
        keyword("TRIGger:A:MODe", "NORMal"),  # AUTO would fire by itself and give records of nothing.
    ]


def acquisition(settings: Dpo3012Settings) -> list[Setting]:
    mode = "AVErage" if settings.average > 1 else "HIRes" if settings.high_resolution else "SAMple"
    return [
        keyword("ACQuire:MODe", mode),
        *([number("ACQuire:NUMAVg", settings.average)] if settings.average > 1 else []),
        keyword("ACQuire:STOPAfter", "SEQuence"),
        number("HORizontal:RECOrdlength", settings.points),
        switch("HORizontal:DELay:MODe", True),
        keyword("DATa:ENCdg", "RIBinary"),
        number("DATa:WIDth", sample_bytes(settings)),
        number("DATa:STARt", 1),
        # STOP does not follow the record length. It may read back cut down to it.
        Setting("DATa:STOP", str(RECORD_LENGTHS[-1]), lambda reply: parse_number(reply) >= settings.points),
    ]


def time_base(settings: Dpo3012Settings) -> Setting:
    """The scope takes a neighbouring step, and steps lie up to 2.5 times apart."""
    wanted_s = settings.span_s / DIVISIONS
    return Setting("HORizontal:SCAle", f"{wanted_s:.6G}", lambda reply: 0.4 < parse_number(reply) / wanted_s < 2.5)


def delay(start_s: float, span_s: float) -> Setting:
    """The delay runs from the trigger to the centre of the record."""
    return number("HORizontal:DELay:TIMe", start_s + span_s / 2, within=span_s / 100)
