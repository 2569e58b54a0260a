"""The running daemon: threads for sources and stages, and what joins them to the bus and to storage."""
