"""Packet captures and packet traces."""
