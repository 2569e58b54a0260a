"""Real-time acquisition and instrument control. The public names are listed in docs/python.md."""

__version__ = "0.1.0"
