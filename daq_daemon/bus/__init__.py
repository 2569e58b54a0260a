"""How results leave the daemon and commands reach it."""
