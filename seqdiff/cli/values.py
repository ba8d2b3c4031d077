"""Numbers, priors and columns, as they are written in options and parameter files."""

import ast

from seqdiff import priors
from seqdiff.errors import InputError, ModelError, number
from seqdiff.models.contract import Column, Value
from seqdiff.models.laws import Law


def value_of(name: str, text: str) -> Value:
    if text.startswith("@"):
        return Column(text[1:])
    if name == "premia" and text.lower() in ("true", "false"):
        return text.lower() == "true"
    return _prior(name, text) if "(" in text else number(text, name)


def _prior(name: str, text: str) -> Law:
    kind, _, rest = map(str.strip, text.partition("("))
    laws = [law for law in priors.__all__ if law != "Law"]
    try:
        if kind in laws:
            law: Law = getattr(priors, kind)(*ast.literal_eval(f"[{rest.removesuffix(')')}]"))
            return law
    except ModelError:
        raise
    except (SyntaxError, TypeError, ValueError):
        pass
    raise InputError(
        f"{name}: cannot read the prior {text}; write Uniform(-1,0), with one of {', '.join(laws)}"
    )
