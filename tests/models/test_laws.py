import numpy as np
import pytest
from scipy import stats

import seqdiff as sd
from seqdiff import priors
from seqdiff.compiler.loop import Loop, read, write
from seqdiff.compiler.noise import Noise

LAWS = [
    priors.Normal(1, 2),
    priors.HalfNormal(2),
    priors.LogNormal(-1, 0.5),
    priors.Gamma(0.3, 2),
    priors.Gamma(40, 2),
    priors.InverseGamma(3, 2),
    priors.RootInverseGamma(3, 2),
    priors.Uniform(-1, 3),
    priors.Beta(2, 5, -1, 1),
    priors.NoncentralChiSquared(0.4, 1.5, 0.1),
    priors.NoncentralChiSquared(9, 4000, 0.1),
]


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_draws_and_density_agree_with_scipy(law):
    draws, density, exact = np.empty(50_000), np.empty(50_000), law.to_scipy()
    Loop(write(draws, law._draw(Noise(np.array([3], np.uint64)))))()
    Loop(write(density, law._log_density(read(draws))))()
    assert stats.kstest(draws, exact.cdf).pvalue > 1e-3
    np.testing.assert_allclose(density, exact.logpdf(draws), rtol=1e-9, atol=1e-9)
    assert law.support == exact.support()
    assert law._cdf(draws[0]) == pytest.approx(exact.cdf(draws[0]))


@pytest.mark.parametrize(
    "make",
    [lambda: priors.Normal(0, 0), lambda: priors.Uniform(1, 1), lambda: priors.Gamma(np.nan, 1)],
)
def test_impossible_laws_are_refused(make):
    with pytest.raises(sd.ModelError):
        make()
