"""``vcapp fit``."""
