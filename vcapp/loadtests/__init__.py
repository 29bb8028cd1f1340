"""A model's events as HTTP requests: scripts for k6 and Locust, and a client that sends them."""

from vcapp.loadtests.scripts import LoadTest, export
from vcapp.loadtests.sending import send

__all__ = ["LoadTest", "export", "send"]
