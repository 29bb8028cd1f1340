"""Representations of a phase-type distribution, and the ways between them."""
