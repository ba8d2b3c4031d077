"""`seqdiff models`."""

import inspect


def run(name: str | None = None, /) -> None:
    """List the models, or show one's equations, parameters and default priors.

    Args:
        name: A model's name, or `path.py:Class`.
    """
    from seqdiff.cli.choose_model import model_class
    from seqdiff.models import CATALOGUE

    if name is None:
        for command_name, model in CATALOGUE.items():
            print(f"{command_name:14}{inspect.cleandoc(model.__doc__ or '').splitlines()[0]}")
        return
    model = model_class(name)
    print(inspect.cleandoc(model.__doc__ or model.__name__), end="\n\n")
    for parameter_name, parameter in model().parameters.items():
        default = parameter.default
        shown = f"{default:g} unless given" if isinstance(default, int | float) else default
        print(f"{parameter_name:9}{parameter.about:44}{shown}")
