"""From a trace to a VCAPP, and from many streams to many models."""
