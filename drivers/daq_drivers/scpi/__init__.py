"""What the SCPI instruments share: the conversation, settings that are read back, and the driver's outline."""
