"""Quickest detection of a change in some of many data streams.

A model gives likelihood ratios, priors say what may change, and a rule makes a statistic of
them. A `Detector` runs a rule on data. The methods follow Tartakovsky and Spivak, "Quickest
Changepoint Detection in General Multistream Stochastic Models".
"""

from streaks.changepoint.autoregression import ArChange
from streaks.changepoint.calibration import (
    Calibration,
    Estimate,
    estimate_arl,
    estimate_delay,
    estimate_local_pfa,
    estimate_pfa,
    threshold_for_arl,
    threshold_for_local_pfa,
    threshold_for_pfa,
)
from streaks.changepoint.charts import (
    Chan,
    Fma,
    InvariantFma,
    MultichartCusum,
    SumCusum,
    SumGlr,
    XieSiegmund,
)
from streaks.changepoint.detector import Alarm, Detector, Trace
from streaks.changepoint.gaussian import CorrelatedGaussian, GaussianSignal
from streaks.changepoint.mixtures import (
    AdaptiveShiryaevRoberts,
    GeneralizedCusum,
    MixtureCusum,
    Shiryaev,
    ShiryaevRoberts,
)
from streaks.changepoint.model import IndependentModel, Model
from streaks.changepoint.poisson import Poisson
from streaks.changepoint.posterior import Posterior, change_point_posterior
from streaks.changepoint.priors import ChangePrior, Geometric, Grid, Interval
from streaks.changepoint.rule import Rule
from streaks.changepoint.signals import Power
from streaks.changepoint.subsets import AtMost, Exactly, OneOf

__all__ = [
    "AdaptiveShiryaevRoberts",
    "Alarm",
    "ArChange",
    "AtMost",
    "Calibration",
    "Chan",
    "ChangePrior",
    "CorrelatedGaussian",
    "Detector",
    "Estimate",
    "Exactly",
    "Fma",
    "GaussianSignal",
    "GeneralizedCusum",
    "Geometric",
    "Grid",
    "IndependentModel",
    "Interval",
    "InvariantFma",
    "MixtureCusum",
    "Model",
    "MultichartCusum",
    "OneOf",
    "Poisson",
    "Posterior",
    "Power",
    "Rule",
    "Shiryaev",
    "ShiryaevRoberts",
    "SumCusum",
    "SumGlr",
    "Trace",
    "XieSiegmund",
    "change_point_posterior",
    "estimate_arl",
    "estimate_delay",
    "estimate_local_pfa",
    "estimate_pfa",
    "threshold_for_arl",
    "threshold_for_local_pfa",
    "threshold_for_pfa",
]
