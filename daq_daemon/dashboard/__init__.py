"""The web page and its server: a client of the daemon like any other. See docs/dashboard.md."""
