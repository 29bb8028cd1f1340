"""Tuning a model's base to a queue."""
