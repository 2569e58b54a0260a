import time
from contextlib import suppress

import numpy as np
import pytest

from daq_drivers.errors import NoTrigger, OverVoltage, PowerCycled
from tests.drivers.bench import Tone, changed, keep_calling, state
from tests.sources.rigs import frames_from, started
from tests.waiting import wait_for


def rig(bench, pulser=None, **scope):
    lab = bench.lab("pulser", "scope", pulser=pulser or {})
    instruments = {"pulser": bench.configured("pulser"), "scope": bench.configured("scope", **scope)}
    assert state(lab, "pulser")["level"] == 0
    return lab, instruments, started("pulse-echo", instruments)


def test_frames_hold_the_probes_volts_on_the_triggers_time(bench):
    before_s = time.monotonic()
    _, _, source = rig(bench)
    for frame in frames_from(source, 3):
        assert (frame.names, frame.samples.shape, frame.flags) == (["CH1"], (1, 10_000), ())
        assert (frame.start_s, frame.interval_s, frame.channels[0].limits) == (0, 1e-8, (-127, 127))
        assert np.std(frame.volts() - Tone.volts(frame.times_s())) < 0.05
        assert before_s < frame.steady_s < time.monotonic()


def test_a_clipped_frame_is_flagged(bench):
    assert frames_from(rig(bench, scale=0.1)[2], 1)[0].flags == ("clipped",)


def test_the_first_frame_after_a_live_change_has_the_new_level(bench):
    _, instruments, source = rig(bench, {"sync_without_burst": True})
    pulser = instruments["pulser"]
    frames_from(source, 1)
    pulser.make_safe()
    source.stop()
    pulser.configure(changed(pulser, level=100))
    source.start()
    assert frames_from(source, 1)[0].volts().max() == pytest.approx(2, abs=0.2)


@pytest.mark.usefixtures("impatient")
def test_a_lost_trigger_is_reported_and_reading_goes_on(bench):
    lab, _, source = rig(bench)
    lab.fault("scope", "lost_trigger")
    with pytest.raises(NoTrigger):
        keep_calling(source.read)

    def read_again():
        with suppress(NoTrigger):
            return source.read()

    assert wait_for(read_again)


@pytest.mark.usefixtures("impatient")
def test_a_record_that_starts_long_after_its_trigger_is_waited_for(bench):
    lab, _, source = rig(bench, start=0.25)
    lab.set("realistic_time", True)
    assert frames_from(source, 1)[0].start_s == pytest.approx(0.25)


@pytest.mark.parametrize(("fault", "error"), [("over_voltage", OverVoltage), ("power_cycle", PowerCycled)])
def test_no_frame_follows_a_fault_of_the_pulser(bench, fault, error):
    lab, _, source = rig(bench, {"sync_without_burst": True, "power_up_level": 20})
    frames_from(source, 1)
    lab.fault("pulser", fault)
    with pytest.raises(error) as raised:
        source.read()
    assert (raised.value.model, state(lab, "pulser")["level"]) == ("rpr4000", 0)


def test_an_over_voltage_outranks_a_fault_of_the_scope(bench):
    lab, _, source = rig(bench)
    lab.fault("scope", "drop_link")
    lab.fault("pulser", "over_voltage")
    with pytest.raises(OverVoltage):
        source.read()
