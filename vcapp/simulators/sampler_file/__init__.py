"""The flat text file that the C++ sampler reads. docs/reference/sampler-file.md has its grammar.

It holds tables in place of parameters, so that every marginal runs with no special functions.
"""

from vcapp.simulators.sampler_file.writing import FORMAT, VERSION, export

__all__ = ["FORMAT", "VERSION", "export"]
