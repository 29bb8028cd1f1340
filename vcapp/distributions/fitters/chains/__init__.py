"""The fitters of acyclic and monocyclic chains."""
