"""What all compiled kernels share: the decorators, vector lanes and random streams."""
