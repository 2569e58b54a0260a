"""The links over which clients reach an instrument. All of them stay on this machine."""
