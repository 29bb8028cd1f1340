"""Finding a trace's cycle, and fitting a profile and a stationary model to it."""
