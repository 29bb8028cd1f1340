"""Readers and writers of traces and models."""

from vcapp.io.model_file import load, save
from vcapp.io.traces import read_trace, write_batches, write_trace

__all__ = ["load", "read_trace", "save", "write_batches", "write_trace"]
