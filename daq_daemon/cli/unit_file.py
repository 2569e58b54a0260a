"""The systemd unit that a daemon runs in."""

import sys
from collections.abc import Sequence
from pathlib import Path

from daq_daemon.errors import InputError

_UNIT = """\
[Unit]
Description=daq-daemon {node}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={daq} run {config}
# After any exit, a crash or a watchdog kill included.
ExecStopPost={daq} safe {config}
Restart=always
RestartSec=2
# Status 2 is a bad config, which no restart mends.
RestartPreventExitStatus=2
WatchdogSec=30
TimeoutStartSec=300
TimeoutStopSec=60
KillMode=mixed

User={user}
SupplementaryGroups=dialout
UMask=0027
StateDirectory=daq-daemon
CacheDirectory=daq-daemon
Environment=NUMBA_CACHE_DIR=%C/daq-daemon
{writable}
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RemoveIPC=yes
LockPersonality=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
# libusb needs netlink. MemoryDenyWriteExecute stays off, since the filters are compiled in memory.
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
DevicePolicy=closed
DeviceAllow=char-tty rw
DeviceAllow=char-ttyS rw
DeviceAllow=char-ttyUSB rw
DeviceAllow=char-ttyACM rw
DeviceAllow=char-usb_device rw

[Install]
WantedBy=multi-user.target
"""


def unit(node: str, config: Path, user: str, writable: Sequence[Path]) -> str:
    return _UNIT.format(
        node=node.replace("%", "%%").rstrip("\\"),
        daq=f"{_quoted(sys.executable)} -P -m daq_daemon",
        config=_quoted(str(config)).replace("$", "$$"),
        user=user,
        writable="".join(f"ReadWritePaths={_quoted(str(path))}\n" for path in writable),
    )


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise InputError(f"{word!r} cannot go in a unit file. Use a path without control characters.")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
