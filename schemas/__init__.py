"""Wire messages, their msgpack codec, and the errors that every layer shares."""
