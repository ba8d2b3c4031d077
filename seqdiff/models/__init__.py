"""The built-in models. `CATALOGUE` has them by their command names."""

from seqdiff.models.brownian import GBM, Merton
from seqdiff.models.contract import Model
from seqdiff.models.curves.cir import CIRCurve
from seqdiff.models.curves.vasicek import VasicekCurve
from seqdiff.models.log_variance import LogSV, TwoFactorLogSV, TwoFactorLogSVJ
from seqdiff.models.noise import with_noise
from seqdiff.models.short_rate import CEV, CEVSV, CIR, Vasicek, VasicekJump
from seqdiff.models.square_root import SVCJ, SVJ, Heston

CATALOGUE: dict[str, type[Model]] = {
    "gbm": GBM,
    "merton": Merton,
    "logsv": LogSV,
    "logsv2": TwoFactorLogSV,
    "logsv2-jump": TwoFactorLogSVJ,
    "heston": Heston,
    "svj": SVJ,
    "svcj": SVCJ,
    "vasicek": Vasicek,
    "vasicek-jump": VasicekJump,
    "cir": CIR,
    "cev": CEV,
    "cevsv": CEVSV,
    "vasicek-curve": VasicekCurve,
    "cir-curve": CIRCurve,
}

__all__ = [
    "CATALOGUE",
    "CEV",
    "CEVSV",
    "CIR",
    "GBM",
    "SVCJ",
    "SVJ",
    "CIRCurve",
    "Heston",
    "LogSV",
    "Merton",
    "TwoFactorLogSV",
    "TwoFactorLogSVJ",
    "Vasicek",
    "VasicekCurve",
    "VasicekJump",
    "with_noise",
]
