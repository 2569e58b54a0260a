"""Drivers for the instruments, each usable alone from a script. They know nothing of the daemon."""
