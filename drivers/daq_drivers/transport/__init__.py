"""Bytes to and from an instrument. A port moves them; a link buffers, logs and names what went wrong."""
