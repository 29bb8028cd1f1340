"""Formats that hold any columns."""
