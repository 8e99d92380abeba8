#!/usr/bin/python3
"""Fit a level, a slope and a dummy season in statsmodels, on one thread.

Usage: fits.py FILE PERIOD [once], where the second column of FILE holds the series.
Prints the least median seconds of its two kinds of start, and the exact diffuse log-likelihood at the better estimate.
With `once` it is a user's whole script: it fits and forecasts one time.
"""

import sys
import warnings

from baseline import median_us, np
from statsmodels.tsa.statespace.structural import UnobservedComponents

warnings.simplefilter("ignore")
y, period = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=1), int(sys.argv[2])
estimates = []


def model(exact: bool) -> UnobservedComponents:
    return UnobservedComponents(y, "local linear trend", seasonal=period, use_exact_diffuse=exact)


def fit(exact: bool) -> None:
    estimates.append(model(exact).fit(disp=False).params)


if sys.argv[3:] == ["once"]:
    print(model(False).fit(disp=False).get_forecast(period).predicted_mean)
else:
    seconds = min(median_us(lambda: fit(exact), repeats=7 if period < 20 else 1) for exact in (False, True)) / 1e6
    best = max(model(True).loglike(params) for params in (estimates[0], estimates[-1]))
    print(seconds, best + (period + 1) / 2 * np.log(2 * np.pi))  # our diffuse steps have no 2π
