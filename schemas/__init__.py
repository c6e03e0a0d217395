"""Wire messages, their msgpack codec, and the errors and file writes that every layer shares."""
