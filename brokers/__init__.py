"""The ZeroMQ broker, its client, the journal and keys."""
