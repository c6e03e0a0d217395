"""How fast one sender may send."""

from dataclasses import dataclass

MESSAGES_PER_S = 100
BURST_MESSAGES = 500
BYTES_PER_S = 1 << 20
BURST_BYTES = 16 << 20
_MAX_SENDERS = 10_000


@dataclass(frozen=True)
class Rate:
    per_s: float
    burst: float


class RateLimiter:
    """A token bucket for each sender."""

    def __init__(self, rate: Rate) -> None:
        self._rate = rate
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, sender: str, amount: float, now: float) -> bool:
        if len(self._buckets) > _MAX_SENDERS:
            # Only where there are no keys can names be made up without end.
            self._buckets.clear()
        left, then = self._buckets.get(sender, (self._rate.burst, now))
        left = min(self._rate.burst, left + (now - then) * self._rate.per_s)
        allowed = amount <= left
        self._buckets[sender] = (left - amount if allowed else left, now)
        return allowed
