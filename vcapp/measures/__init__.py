"""How far a sample is from its trace, beyond marginals and Pearson correlations.

Every function takes columns: a list of NumPy arrays of one length, one for each variable. Numbers
may hold NaN, and labels (an array of objects or text) may hold None.
"""

from vcapp.measures.copying import Runs, copied
from vcapp.measures.detecting import Detector, QuantileCells, detection
from vcapp.measures.ranking import rank_correlations, ranks

__all__ = ["Detector", "QuantileCells", "Runs", "copied", "detection", "rank_correlations", "ranks"]
