"""The generator's settings, and how each limits the others."""

import math
from dataclasses import dataclass

INFINITY = 9.9e37
SOURCE_OHM = 50.0
LONGEST_PERIOD_S = 500.0
BURST_MARGIN_S = 200e-9
MOST_CYCLES = 50_000

FREQUENCY_LIMITS_HZ = {
    "SINusoid": (1e-6, 20e6),
    "SQUare": (1e-6, 20e6),
    "RAMP": (1e-6, 200e3),
    "PULSe": (500e-6, 5e6),
    "NOISe": (1e-6, 20e6),
    "DC": (1e-6, 20e6),
    "USER": (1e-6, 6e6),
}
_HIGHEST_BURST_HZ, _LOWEST_TIMED_BURST_HZ = 6e6, 2.001e-3
_PEAK_TO_RMS = {"SQUare": 1.0, "PULSe": 1.0, "RAMP": math.sqrt(3)}


@dataclass
class Setup:
    """As after `*RST`. Volts are those shown, which are right only if the load is what `load_ohm` says."""

    function: str = "SINusoid"
    frequency_hz: float = 1e3
    amplitude_v: float = 0.1
    """Peak to peak."""
    offset_v: float = 0.0
    unit: str = "VPP"
    load_ohm: float = 50.0
    autorange: bool = True
    output: bool = False
    polarity: str = "NORMal"
    sync: bool = True
    burst: bool = False
    burst_mode: str = "TRIGgered"
    cycles: float = 1
    period_s: float = 0.01
    phase_deg: float = 0.0
    trigger_source: str = "IMMediate"
    trigger_slope: str = "POSitive"
    trigger_output: bool = False
    trigger_output_slope: str = "POSitive"
    square_duty_percent: float = 50.0
    ramp_symmetry_percent: float = 100.0
    pulse_width_s: float = 100e-6
    pulse_transition_s: float = 5e-9
    pulse_hold: str = "WIDTh"
    arbitrary: str = "EXP_RISE"
    byte_order: str = "NORMal"
    beeper: bool = True
    remote_state: str = "LOCal"

    @property
    def divider(self) -> float:
        """The share of the open-circuit voltage that the stated load gets."""
        return self.load_ohm / (self.load_ohm + SOURCE_OHM)

    @property
    def highest_v(self) -> float:
        """The limit of |offset| + amplitude / 2."""
        return 10 * self.divider

    @property
    def amplitude_limits_v(self) -> tuple[float, float]:
        return 0.02 * self.divider, 2 * self.highest_v

    @property
    def counts_cycles(self) -> bool:
        return self.burst and self.burst_mode == "TRIGgered" and self.cycles < INFINITY

    @property
    def times_bursts(self) -> bool:
        """Whether the internal burst period is in use."""
        return self.counts_cycles and self.trigger_source == "IMMediate"

    @property
    def frequency_limits_hz(self) -> tuple[float, float]:
        lowest_hz, highest_hz = FREQUENCY_LIMITS_HZ[self.function]
        return (
            max(lowest_hz, _LOWEST_TIMED_BURST_HZ) if self.times_bursts else lowest_hz,
            min(highest_hz, _HIGHEST_BURST_HZ) if self.counts_cycles else highest_hz,
        )

    @property
    def shortest_period_s(self) -> float:
        timed = self.burst_mode == "TRIGgered" and self.cycles < INFINITY and self.trigger_source == "IMMediate"
        return max(1e-6, self.cycles / self.frequency_hz + BURST_MARGIN_S) if timed else 1e-6

    def peak_to_peak_v(self, amplitude: float, unit: str) -> float:
        if unit == "DBM":
            amplitude = math.sqrt(self.load_ohm * 1e-3 * 10 ** (min(amplitude, 100) / 10))
        return amplitude if unit == "VPP" else amplitude * 2 * _PEAK_TO_RMS.get(self.function, math.sqrt(2))

    def in_unit(self, peak_to_peak_v: float) -> float:
        if self.unit == "VPP":
            return peak_to_peak_v
        rms_v = peak_to_peak_v / self.peak_to_peak_v(1.0, "VRMS")
        return rms_v if self.unit == "VRMS" else 10 * math.log10(rms_v**2 / self.load_ohm / 1e-3)

    def settle(self) -> list[str]:
        """Make the other settings give way to the one just sent, and say which did."""
        conflicts = []
        if self.burst and self.function == "DC":
            self.burst = False
            conflicts.append("burst turned off by dc function")
        if self.unit == "DBM" and self.load_ohm == INFINITY:
            self.unit = "VPP"
            conflicts.append("amplitude units changed to Vpp due to high-Z load")
        if self.trigger_output and (self.trigger_source == "EXTernal" or (self.burst and self.burst_mode == "GATed")):
            self.trigger_output = False
            conflicts.append("trigger output disabled by trigger external")
        lowest_hz, highest_hz = self.frequency_limits_hz
        if not lowest_hz <= self.frequency_hz <= highest_hz:
            self.frequency_hz = min(max(self.frequency_hz, lowest_hz), highest_hz)
            conflicts.append("frequency changed for function or burst")
        return conflicts + self.fit_burst() if self.burst else conflicts

    def fit_burst(self) -> list[str]:
        conflicts = []
        if self.cycles == INFINITY and self.trigger_source == "IMMediate":
            self.trigger_source = "BUS"
            conflicts.append("infinite burst changed trigger source to BUS")
        if self.shortest_period_s > LONGEST_PERIOD_S:
            self.cycles = max(1, math.floor((LONGEST_PERIOD_S - BURST_MARGIN_S) * self.frequency_hz))
            self.period_s = LONGEST_PERIOD_S
            conflicts.append("burst count reduced to fit entire burst")
        elif self.period_s < self.shortest_period_s:
            self.period_s = self.shortest_period_s
            conflicts.append("burst period increased to fit entire burst")
        return conflicts


def real(value: float) -> str:
    return f"{value:+.13E}"
