"""The instruments: messages in, replies out. Their links are elsewhere."""
