"""The released name of `audit/states.py`, for users' programs. Nothing in gridpact imports it."""

from ..audit.states import NORMAL, States

__all__ = ["NORMAL", "States"]
