"""Big grids of cases, of which `make test` runs a cut and `make validate` the rest."""

from itertools import product

import pytest


def cases(names, *axes, quick):
    """Parametrize over every combination of the axes. Those not in `quick` are marked long."""
    cases = list(product(*axes))
    assert set(quick) <= set(cases)
    marked = [pytest.param(*x, marks=() if x in quick else pytest.mark.long) for x in cases]
    return pytest.mark.parametrize(names, marked)
