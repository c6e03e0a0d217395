"""When to say again what has not been answered."""


class Backoff:
    """Due at once, or `first_s` after `sent_at`; then at doubling gaps of up to `longest_s`."""

    def __init__(self, first_s: float, longest_s: float, sent_at: float | None = None) -> None:
        self._gap_s = first_s
        self._longest_s = longest_s
        self.due_at = 0.0 if sent_at is None else sent_at + first_s

    def is_due(self, now: float) -> bool:
        if now < self.due_at:
            return False
        self.due_at = now + self._gap_s
        self._gap_s = min(2 * self._gap_s, self._longest_s)
        return True
