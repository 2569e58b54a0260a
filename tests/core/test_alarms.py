from daq_daemon.stages.alarms import LimitAlarm


def test_an_alarm_clears_only_past_its_hysteresis_and_stands_without_a_reading():
    alarm = LimitAlarm(low=10.0, high=20.0, hysteresis=1.0)
    readings = [10.5, 9.9, 10.5, None, 11.1, 19.5, 20.1, 19.5, 18.9]
    low, high = ("alarm_low",), ("alarm_high",)
    assert [alarm.update(reading) for reading in readings] == [(), low, low, low, (), (), high, high, ()]
