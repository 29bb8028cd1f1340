"""Reuse of prompt prefixes and of keys, as variables that any model can fit, and back to ids."""

from vcapp.reuse.keys import batches_with_keys, with_distances, with_keys

__all__ = ["batches_with_keys", "with_distances", "with_keys"]
