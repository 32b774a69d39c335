"""arch's form of each classical model, and the way from its parameters to bayesvol's."""

import warnings

import numpy as np
from arch import univariate as arch

RECURSIONS = {
    "garch": ({}, lambda: arch.GARCH(1, 0, 1)),
    "gjr": ({"leverage": True}, lambda: arch.GARCH(1, 1, 1)),
    "tarch": ({"variance": "tarch", "leverage": True}, lambda: arch.GARCH(1, 1, 1, power=1.0)),
    "egarch": ({"variance": "egarch", "leverage": True}, lambda: arch.EGARCH(1, 1, 1)),
    "aparch": ({"variance": "aparch", "leverage": True}, lambda: arch.APARCH(1, 1, 1)),
    "figarch": ({"variance": "figarch"}, lambda: arch.FIGARCH(1, 1)),
}
LAWS = {
    "normal": arch.Normal,
    "t": arch.StudentsT,
    "ged": arch.GeneralizedError,
    "skew-t": arch.SkewStudent,
}


def options_of(recursion, errors):
    """Of `bv.GARCH` or `bv.classical.garch`, for the same likelihood as arch's."""
    return RECURSIONS[recursion][0] | {"errors": errors, "start": "backcast"}


def arch_model(y, recursion, errors):
    volatility, distribution = RECURSIONS[recursion][1](), LAWS[errors]()
    return arch.ConstantMean(y, volatility=volatility, distribution=distribution, rescale=False)


def arch_fit(y, recursion, errors, **options):
    with warnings.catch_warnings(action="ignore"):
        return arch_model(y, recursion, errors).fit(disp="off", show_warning=False, **options)


def from_arch(model, values):
    """arch's parameter `values` by the names of `model`. Both keep one order, but for skewed t."""
    values = np.array(values, float)
    if model.errors == "skew-t":
        nu, hansens = values[-2:]
        values[-2:] = np.sqrt((1 + hansens) / (1 - hansens)), nu
    parameters = model.parameters()
    pieces = np.split(values, np.cumsum([x.size for x in parameters])[:-1])
    return {x.name: piece for x, piece in zip(parameters, pieces, strict=True)}
