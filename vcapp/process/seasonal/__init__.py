"""The VCAPP whose marginals vary with the seasons, and the estimate of those seasons."""
