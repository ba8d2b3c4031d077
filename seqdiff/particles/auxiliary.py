"""The auxiliary particle filter (Pitt and Shephard, 1999).

See Johannes and Polson (2003), section 6.1. It samples the same law as SIR, factored the other way:

    p(x_t+1 | y_1:t+1)  ∝  sum_i w_i p(y_t+1 | x_i) p(x_t+1 | x_i, y_t+1).

So the particles are resampled by an approximation g of p(y_t+1 | x_i) before they move, and none is
spent on an ancestor that the observation rules out. Over a single Euler step of a series that is
linear in the states, g is exact and q is p(x_t+1 | x_i, y_t+1). The filter is then fully adapted.
Over sub-steps (section 6.1.1), each g replaces the last. A resampler may favour the tails, and then
leaves weights that make up for it.
"""

from collections.abc import Callable

from seqdiff.particles.proposal import Proposal
from seqdiff.particles.resamplers import Resampler


def auxiliary_step(proposal: Proposal, resampler: Resampler, estimate: Callable[[], None]) -> None:
    # On a row that needs no resampling, the two stages are quicker done together.
    if not proposal.propagate_in_one_pass(resampler.least_ess):
        for step in proposal.steps():
            proposal.weigh_ahead(step)  # w *= g(y | x)
            if resampler.is_due():
                resampler.resample()  # a_i ~ w;  x_i <- x_(a_i);  w <- 1
            proposal.move(step)  # x' ~ q(x' | x, y);  w *= p(y | x') p(x' | x) / (g q)
    estimate()  # E[f(x') | y_1:t+1] = sum w f(x') / sum w
