class SimulationError(ValueError):
    """The lab cannot do what was asked. The message says why, in words for a user."""
