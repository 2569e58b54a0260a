"""How the generator takes numbers and reports errors."""

import math
from collections.abc import Callable

from daq_simulators.bench import SampledBench
from daq_simulators.instruments.agilent33220a.setup import real
from daq_simulators.scpi import syntax
from daq_simulators.scpi.instrument import ScpiInstrument
from daq_simulators.scpi.syntax import ScpiError
from daq_simulators.scpi.tree import Answer, Node
from daq_simulators.settings import GeneratorOptions

Limits = Callable[[], tuple[float, float]]

ROUNDING = 1e-12  # A limit that was read back, to 14 digits, is not out of range.
_ERRORS_QUEUED = 4


class AgilentInstrument(ScpiInstrument[SampledBench, GeneratorOptions]):
    def next_error(self) -> str:
        return super().next_error() if self.errors or self.options.signed_no_error else '0,"No error"'

    def status_byte(self) -> int:
        return super().status_byte() | _ERRORS_QUEUED * bool(self.errors)

    def ask(self, node: Node, arguments: list[str]) -> Answer:
        if "*IDN" in self.asked:
            raise ScpiError(-440)
        return super().ask(node, arguments)

    def report_conflicts(self, *conflicts: str) -> None:
        for conflict in conflicts:
            self.report(ScpiError(-221, conflict))

    def clipped(self, text: str, limits: tuple[float, float], what: str, units: dict[str, float] | None) -> float:
        """A number out of range is clipped and applied, with an error."""
        if word := self.match(text, "MINimum", "MAXimum"):
            return limits[word == "MAXimum"]
        value = syntax.number(text, units)
        clipped = syntax.clamp(value, *limits)
        if not math.isclose(clipped, value, rel_tol=ROUNDING):
            self.report(ScpiError(-222, f"{what}; value clipped to {'lower' if value < clipped else 'upper'} limit"))
        return clipped

    def add_ranged(
        self,
        header: str,
        limits: Limits,
        write: Callable[[str], None],
        read: Callable[[], float],
        show: Callable[[float], str] = real,
    ) -> None:
        """A number whose query also takes `MIN` or `MAX`."""

        def query(arguments: list[str]) -> str:
            if not arguments:
                return show(read())
            return show(limits()[self.choose(*syntax.exactly(1, arguments), "MINimum", "MAXimum") == "MAXimum"])

        self.add(header, lambda arguments: write(*syntax.exactly(1, arguments)), query)
