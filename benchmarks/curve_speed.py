"""The lowest ESS for each second of processor time: the default curve sampler and the paper's."""

import time
import warnings

import seqdiff as sd

warnings.simplefilter("ignore", sd.SeqdiffWarning)
# Near the posterior of three factors on American yields, 1970-93.
TRUTH = sd.models.CIRCurve(
    3,
    **{"kappa1": 0.2, "theta1": 0.027, "sigma1": 0.12, "kappa_q1": -0.04},
    **{"kappa2": 0.6, "theta2": 0.03, "sigma2": 0.19, "kappa_q2": 0.65},
    **{"kappa3": 8.4, "theta3": 0.015, "sigma3": 0.32, "kappa_q3": 5.1},
    noise=0.00135,
)
MONTHS = [1, 3, 6, 9, 12, 15, 18, 21, 24, 30, 36, 48, 60]
yields = sd.simulate(TRUTH, 287, 1 / 12, seed=1, maturities=[x / 12 for x in MONTHS])["observed"]

rates = {}
for sampler in ("joint", "single-move"):
    times = []
    posterior = sd.smooth(
        sd.models.CIRCurve(3),
        yields,
        sampler=sampler,
        seed=1,
        thin=1,
        draws=1500,
        warmup=300,
        progress=lambda *_, times=times: times.append(time.process_time()),
    )
    seconds, summary = times[-1] - times[299], posterior.summary()
    rates[sampler] = summary["ess"].min() / seconds
    print(
        f"{sampler:12} {1e3 * seconds / 1500:5.1f} ms a sweep, "
        f"lowest ESS {summary['ess'].min():4.0f}, largest R-hat {summary['rhat'].max():.2f}"
    )
print(f"ratio of lowest ESS a second: {rates['joint'] / rates['single-move']:.0f}")
