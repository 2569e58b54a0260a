"""Many nodes in one NATS JetStream stream. See docs/fleet.md.

Nothing is imported here: the dashboard reads the stream without the storage package, and a config is checked without
nats-py.
"""
