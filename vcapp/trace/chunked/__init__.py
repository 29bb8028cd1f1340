"""Tables and traces that come in parts: partitions, chunks and streams."""
