"""A wrong call gets an error that shows the values."""

import re

import numpy as np
import pytest
from scipy import stats
from support.changepoint import PRIOR

from streaks import changepoint as cp

MODEL = cp.GaussianSignal(3)
RULE = cp.ShiryaevRoberts(MODEL, 1)
JOINT = cp.CorrelatedGaussian(np.eye(30))


class Unsummed(cp.Model):
    streams = 2

    def subset_log_ratio(self, x, affected, theta, n, k):
        return x[0] * theta


def run(model, theta, x):
    return cp.Detector(cp.ShiryaevRoberts(model, theta)).run(x)


CALLS = {
    "K = 4 streams cannot change when there are only N = 3": lambda: cp.ShiryaevRoberts(
        MODEL, 1, cp.AtMost(4)
    ),
    "ar = [0.5, 0.5] is unstable": lambda: cp.GaussianSignal(ar=[0.5, 0.5]),
    "theta = [1.2] is unstable": lambda: cp.SumCusum(cp.ArChange(ar=[0]), [0.5, 1.2]),
    "each of 3 streams; its shape is (2,)": lambda: cp.GaussianSignal(3, sigma=[1, 2]),
    "sigma must be positive, not 0": lambda: cp.GaussianSignal(sigma=0),
    "(samples, 3), not (3, 5)": lambda: cp.Detector(RULE).run(np.zeros((3, 5))),
    "3 streams; its shape is (4,)": lambda: cp.Detector(RULE).update(np.zeros(4)),
    "sample 2 of stream 1 is inf": lambda: run(MODEL, 1, [[0, 0, 0], [0, np.inf, 0]]),
    "from 0 to 2, not [1, 3]": lambda: cp.ShiryaevRoberts(MODEL, 1, cp.OneOf([[1, 3]])),
    "not [True, False]": lambda: MODEL.simulate(5, theta=1, affected=[True, False]),
    "shape (2,), not (3,)": lambda: cp.ShiryaevRoberts(MODEL, cp.Grid([1, 2], [1, 1, 1])),
    "its shape is (1, 2)": lambda: cp.ShiryaevRoberts(MODEL, [[1, 2]]),
    "a mixture needs a Grid": lambda: cp.ShiryaevRoberts(MODEL, cp.Interval(0)),
    "least eigenvalue is -1": lambda: cp.CorrelatedGaussian([[1, 2], [2, 1]]),
    "there are 10^9.0": lambda: cp.ShiryaevRoberts(JOINT, 1),
    "not CorrelatedGaussian": lambda: cp.SumCusum(JOINT, 1),
    "threshold must be positive, not -1": lambda: cp.Detector(RULE, -1),
    "window must be a whole number of at least 1, not 2.5": lambda: cp.Fma(MODEL, 1, window=2.5),
    "one is -2.0": lambda: run(cp.Poisson(rate=1), 2, [1, -2]),
    "2 values, but sample 3": lambda: run(cp.GaussianSignal(signal=[1, 2]), 1, [0, 0, 0]),
    "subset_log_ratio must return shape": lambda: run(Unsummed(), 1, [[0, 0]]),
    "steady mean power": lambda: cp.GaussianSignal(signal=np.sqrt).information(1),
    "from 0 to 9": lambda: cp.ChangePrior(stats.randint(0, 10)),
    "at least 10000, not 500": lambda: cp.threshold_for_pfa(RULE, 0.001, PRIOR, runs=500),
    "no alarm in 20 samples": lambda: cp.estimate_arl(RULE, 1e9, runs=5, max_steps=20),
    "the state is of SumCusum": lambda: cp.Detector(RULE).restore(
        cp.Detector(cp.SumCusum(MODEL, 1)).state()
    ),
    "version None": lambda: cp.Detector(RULE).restore({}),
    "needs (2,)": lambda: cp.change_point_posterior(np.zeros((2, 5)), np.zeros(5)),
    "finite, not nan": lambda: cp.change_point_posterior([0, np.nan]),
}


@pytest.mark.parametrize("message", CALLS)
def test_the_error_shows_the_values(message):
    with pytest.raises(ValueError, match=re.escape(message)):
        CALLS[message]()


QUICK = {"runs": 100}
RIGHT_CALLS = [
    (cp.Detector, {"rule": RULE, "threshold": 5}),
    (cp.Detector(RULE).run, {"data": np.zeros((2, 3))}),
    (cp.Detector(RULE).update, {"x": np.zeros(3)}),
    (cp.Detector(RULE).restore, {"state": cp.Detector(RULE).state()}),
    (cp.ShiryaevRoberts, {"model": MODEL, "theta": 1, "subsets": cp.AtMost(), "head_start": 0}),
    (cp.AdaptiveShiryaevRoberts, {"model": MODEL, "theta": 1, "window": 5}),
    (cp.Shiryaev, {"model": MODEL, "theta": 1, "change_prior": PRIOR}),
    (cp.Chan, {"model": MODEL, "theta": 1, "fraction": 0.5}),
    (cp.InvariantFma, {"model": MODEL, "window": 5, "combine": "max"}),
    (cp.GaussianSignal, {"streams": 2, "mean": 0, "sigma": 1, "ar": [0.1], "signal": [1, 2]}),
    (cp.CorrelatedGaussian, {"covariance": np.eye(2), "mean": 0}),
    (cp.Poisson, {"rate": 1}),
    (cp.Power, {"exponent": 1}),
    (cp.Interval, {"low": 0, "high": 1}),
    (cp.Geometric, {"rate": 0.1, "already": 0}),
    (cp.ChangePrior, {"distribution": stats.poisson(3)}),
    (MODEL.simulate, {"length": 5, "theta": 1, "affected": [0], "change_point": 1}),
    (MODEL.first_order_delay, {"threshold": 10, "theta": 1}),
    (RULE.bound_threshold, {"pfa": 0.1, "change_prior": PRIOR}),
    (cp.change_point_posterior, {"log_ratios": [[0, 1]], "log_weights": [0]}),
    (cp.estimate_arl, {"rule": RULE, "threshold": 2} | QUICK),
    (cp.estimate_pfa, {"rule": RULE, "threshold": 2, "change_prior": PRIOR} | QUICK),
    (cp.estimate_local_pfa, {"rule": RULE, "threshold": 20, "span": 2} | QUICK),
    (cp.estimate_delay, {"rule": RULE, "threshold": 2, "theta": 1, "change_point": 0} | QUICK),
    (cp.threshold_for_arl, {"rule": RULE, "arl": 3} | QUICK),
    (cp.threshold_for_pfa, {"rule": RULE, "pfa": 0.3, "change_prior": PRIOR} | QUICK),
    (cp.threshold_for_local_pfa, {"rule": RULE, "pfa": 0.3, "span": 2} | QUICK),
]


@pytest.mark.parametrize(
    ("call", "arguments"), RIGHT_CALLS, ids=lambda x: getattr(x, "__name__", "")
)
def test_an_argument_of_the_wrong_kind_is_named_with_what_was_expected(call, arguments):
    call(**arguments)
    for name, right in arguments.items():
        for wrong in "a.csv", RULE if right is MODEL else MODEL, object(), Exception:
            with pytest.raises((TypeError, ValueError), match=rf"\b{name}\b.* must "):
                call(**arguments | {name: wrong})
