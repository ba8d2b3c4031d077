"""Values that more than one study compares with."""

import numpy as np

import seqdiff as sd

# Maximum likelihood on `sd.sample("sp500")` by a separate dense grid filter: the estimates of mu,
# kappa, theta, sigma and rho, and then their standard errors.
SP500 = {
    sd.models.LogSV: [(0.059, 6.29, -3.967, 3.615, -0.770), (0.026, 0.84, 0.123, 0.222, 0.028)],
    sd.models.Heston: [(0.021, 5.86, 0.0347, 0.569, -0.783), (0.026, 0.82, 0.0035, 0.037, 0.026)],
}

# The sampling experiment of Eraker (1998), which Durham and Gallant repeat. It is in weeks: the
# intercept and slope of the rate's drift, the same for the log variance, and its volatility.
WEEKLY_TRUTH = np.array([0.0002, -0.002, -0.3, -0.03, 0.3])


def weekly_truth_as_model():
    a, b, level, speed, spread = WEEKLY_TRUTH
    return sd.models.CEVSV(
        a=52 * a,
        b=-52 * b,
        gamma=0.5,
        kappa=-52 * speed,
        theta=np.log(52) - level / speed,
        sigma=spread * np.sqrt(52),
    )
