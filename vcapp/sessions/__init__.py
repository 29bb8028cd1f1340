"""Workload as users make it: sessions that start at random, and the steps within each."""

from vcapp.sessions.demo import demo_shop
from vcapp.sessions.fitting.visits import session_numbers
from vcapp.sessions.model import SessionModel

__all__ = ["SessionModel", "demo_shop", "session_numbers"]
