"""From the events of known users to a session model."""
