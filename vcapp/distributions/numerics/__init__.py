"""The array mathematics behind the distributions: chains, series, moments and inverses."""
