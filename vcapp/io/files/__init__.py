"""Bytes and text: streams, compression, encodings and limits."""
