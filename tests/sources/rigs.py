from daq_daemon.sources import SOURCES
from tests.waiting import wait_for


def started(kind, instruments, **settings):
    build = SOURCES[kind]
    settings = build.Settings(**settings)
    build.check(settings, {role: instrument.settings for role, instrument in instruments.items()})
    source = build(settings, instruments)
    source.start()
    return source


def frames_from(source, count):
    """At least so many."""
    frames = []
    wait_for(lambda: frames.extend(source.read()) or len(frames) >= count)
    return frames
