"""Sampling importance resampling (Gordon, Salmond and Smith, 1993).

See Johannes and Polson (2003), section 6.1. Particles x with weights w stand for the filtering law
p(x_t | y_1:t), and the next one is

    p(x_t+1 | y_1:t+1)  ∝  sum_i w_i p(y_t+1 | x_t+1) p(x_t+1 | x_i).

Their steps 1 and 2 draw from p(x_t+1 | x_i) and weight by p(y_t+1 | x_t+1), and step 3 resamples.
Here the proposal q has seen y_t+1, which spares particles, and step 3 waits until it is needed.
A resampler may favour the tails, and then leaves weights that make up for it.
"""

from collections.abc import Callable

from seqdiff.particles.proposal import Proposal
from seqdiff.particles.resamplers import Resampler


def sir_step(proposal: Proposal, resampler: Resampler, estimate: Callable[[], None]) -> None:
    proposal.propagate()  # x' ~ q(x' | x, y);  w *= p(y | x') p(x' | x) / q(x' | x, y)
    estimate()  # E[f(x') | y_1:t+1] = sum w f(x') / sum w
    if resampler.is_due():  # (sum w)² / sum w² is under the threshold
        resampler.resample()  # a_i ~ w;  x_i <- x_(a_i);  w <- 1
