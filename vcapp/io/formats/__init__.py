"""The formats of trace files. ``registry`` lists them."""
