import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqdiff.kernels.quantiles import central_interval
from seqdiff.kernels.resampling import SCHEMES
from tests.support.exact import assert_mean

ALMOST_ONE = 1 - 2.0**-53
each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def offspring(scheme, weights, uniforms, total=None):
    weights, ancestors = np.array(weights, float), np.full(len(weights), 99, np.uint32)
    SCHEMES[scheme](weights, total or weights.sum(), uniforms, ancestors)
    assert ancestors.max() < len(weights)
    return np.bincount(ancestors, minlength=len(weights))


@each_scheme
@pytest.mark.parametrize("uniform", [0.0, ALMOST_ONE])
def test_weights_that_fall_short_of_their_sum(scheme, uniform):
    counts = offspring(scheme, [0, 0.5, 0, 0.5 - 1e-12, 0], np.full(6, uniform), total=1.0)
    assert counts[[0, 2, 4]].sum() == 0


@each_scheme
@settings(derandomize=True, deadline=None, database=None)
@given(
    weights=st.lists(st.sampled_from([0, 1]) | st.floats(1e-200, 1), min_size=1).filter(any),
    uniform=st.sampled_from([0, ALMOST_ONE]) | st.floats(0, ALMOST_ONE),
)
def test_no_dead_particle_is_chosen(scheme, weights, uniform):
    counts = offspring(scheme, weights, np.full(len(weights) + 1, float(uniform)))
    assert counts[np.array(weights) == 0].sum() == 0


@each_scheme
def test_offspring_are_unbiased(scheme):
    random = np.random.default_rng(1)
    weights = random.exponential(size=9) ** 2
    counts = [offspring(scheme, weights, random.random(10)) for _ in range(20_000)]
    expected = 9 * weights / weights.sum()
    assert_mean(counts, expected, 0.012)
    if scheme == "systematic":
        assert np.abs(counts - expected).max() < 1


@pytest.mark.parametrize("size", [1, 2, 50, 5000])
@pytest.mark.parametrize("skew", [1, 5])
def test_intervals_are_exact(size, skew):
    random = np.random.default_rng(size)
    values, weights = random.normal(size=size) ** skew, random.exponential(size=size) ** 3
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    expected = np.quantile(values, [0.05, 0.95], weights=weights, method="inverted_cdf")
    # A dead particle may hold anything.
    values, weights = np.append(values, [np.nan, np.inf]), np.append(weights, [0, 0])
    assert central_interval(values, weights, mean, sd) == pytest.approx(expected, rel=1e-14)
