"""The steps of the page, in the order of their tabs."""

from vcapp.studio.views.comparing import Comparing
from vcapp.studio.views.correlations import Correlations
from vcapp.studio.views.distributions import Distributions
from vcapp.studio.views.downloads import Downloads
from vcapp.studio.views.modelling import Modelling
from vcapp.studio.views.queueing import Queueing
from vcapp.studio.views.selection import Selection

STEPS = (Selection, Modelling, Distributions, Correlations, Queueing, Comparing, Downloads)
