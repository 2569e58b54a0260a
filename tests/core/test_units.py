import pint
import pytest

from daq_daemon import units
from daq_daemon.errors import InputError

ORACLE = pint.UnitRegistry()


@pytest.mark.parametrize(
    ("text", "unit", "number", "oracle_unit"),
    [
        ("1.5 MHz", "Hz", 1.5, "MHz"),
        ("400kHz", "Hz", 400, "kHz"),
        ("40 khz", "Hz", 40, "kHz"),
        ("50MS/s", "Hz", 50, "MHz"),
        ("50e6", "Hz", 50, "MHz"),
        ("0.5 in", "m", 0.5, "inch"),
        ("12,94 mm", "m", 12.94, "mm"),
        ("0,125 mm", "m", 0.125, "mm"),
        ("12.94\u00a0mm", "m", 12.94, "mm"),
        ("20 mil", "m", 20, "thou"),
        ("80µs", "s", 80, "microsecond"),
        ("2 years", "s", 2, "year"),
        ("29degC", "K", 29, "degC"),
        ("−20 °C", "K", -20, "degC"),
        ("68 °F", "K", 68, "degF"),
        ("9 degF", "delta K", 9, "delta_degF"),
        ("60deg", "rad", 60, "degree"),
        ("60°", "rad", 60, "degree"),
        ("12m/s", "m/s", 12, "m/s"),
        ("5.95 mm/us", "m/s", 5.95, "mm/microsecond"),
        ("0.2339 in/µs", "m/s", 0.2339, "inch/microsecond"),
        ("10 knots", "m/s", 10, "knot"),
        ("30 mph", "m/s", 30, "mph"),
        ("0.1 mm/year", "m/s", 0.1, "mm/year"),
        ("100mT", "T", 100, "mT"),
    ],
)
def test_agrees_with_pint(text, unit, number, oracle_unit):
    assert units.parse(text, unit) == pytest.approx(ORACLE.Quantity(number, oracle_unit).to_base_units().m, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("12.94", "m", "needs its unit"),
        (29, "K", "needs its unit"),
        (0, "K", "needs its unit"),
        (60, "rad", "needs its unit"),
        ("5,950 m/s", "m/s", "5950 or 5.950"),
        ("1.5 mhz", "Hz", "mHz or MHz"),
        ("5 MHz", "m", "wrong unit"),
        ("1e999 Hz", "Hz", "too large"),
        ("nan", "Hz", "not a number"),
        ("", "Hz", "not a number"),
        (True, "Hz", "not a number"),
        ("5 MHz;*RST", "Hz", "wrong unit"),
    ],
)
def test_refuses_what_could_be_misread(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        units.parse(text, unit)
