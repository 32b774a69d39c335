"""Every registered model, crossed with its options and data."""

from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesvol as bv
import bayesvol.library.presets
from bayesvol import registry

EITHER = (False, True)
LENGTHS = {"length": (260, 1260)}
COVARIATES = {"x": EITHER, "variance_x": EITHER}
DATA_OPTIONS = {*LENGTHS, *COVARIATES, "gaps"}


def built_in(base, default=None):
    names = [name for name in registry.names(base.role) if not registry.is_users_part(name)]
    return tuple(sorted(names, key=lambda name: (name != default, name)))


ERRORS, RECURSIONS = built_in(bv.ErrorLaw, "normal"), built_in(bv.VarianceRecursion, "garch")
IN_MEAN = (False, "sd", "variance")
MEMBERS = {
    "observed": {"gjr": bv.GARCH(leverage=True, errors="t"), "har": bv.HAR(log=True)},
    "without a measure": {"ar": bv.GARCH(ar=1), "tarch": bv.GARCH(variance="tarch", errors="ged")},
    "latent": {"sv": bv.SV(leverage=True, jumps=True), "heavy": bv.GARCH(variance="heavy")},
}
# The first value of each option is its default. A family that is not listed is checked as it is.
OPTIONS = {
    "GARCH": {"variance": RECURSIONS, "errors": ERRORS, "leverage": EITHER, "p": (1, 2)}
    | {"ar": (0, 1), "ma": (0, 1), "const": (True, False), "in_mean": IN_MEAN}
    | {"start": ("first", "presample", "omega", "backcast"), **COVARIATES},
    "SV": {"errors": ERRORS, "leverage": (*EITHER, "contemporaneous"), "jumps": EITHER}
    | {"ar": (0, 1), "ma": (0, 1), "vol_ar": (1, 2), "vol_ma": (0, 1), "const": (True, False)}
    | {
        "in_mean": IN_MEAN,
        "realized": (*EITHER, "dependent"),
        "start": ("stationary", "innovation"),
        **COVARIATES,
    }
    | {"random_walk": EITHER},
    "HAR": {"log": EITHER, "leverage": EITHER, "errors": ERRORS, "const": (True, False)}
    | {"periods": ((1, 5, 22), (2, 10)), **COVARIATES},
    "MSGARCH": {"variance": ("garch", "egarch", "tarch", ("garch", "component"))}
    | {"errors": ("normal", "t", ("normal", "skew-t")), "leverage": EITHER, "regimes": (2, 3)}
    | {"shared": ((), ("beta",)), "start": ("unconditional", "first"), "const": (True, False)}
    | {"ar": (0, 1), "x": EITHER},
    "Pool": {"members": tuple(MEMBERS), "weights": (None, (3, 1)), **COVARIATES},
    "BivariateSV": {"correlation": ("constant", "none", "dynamic"), "errors": ("normal", "t")}
    | {"granger": ("none", "1->2", "2->1", "both"), "start": ("stationary", "innovation")}
    | {"correlated_shocks": EITHER, "const": EITHER, "leverage": EITHER, "x": EITHER},
    "VAR": {"lags": (2, 0, 1), "volatility": ("sv", "constant"), "errors": ("normal", "t")}
    | {"const": (True, False), "x": EITHER},
    "Spillover": {"kind": ("ueccc", "egarch"), "var": (1, 0), "correlation": ("constant", "dcc")}
    | {"case": ("unrestricted", "diagonal", "arch", "nonnegative"), "const": (True, False)},
    "FactorSV": {"factors": (1, 2), "shrinkage": EITHER},
    "DCC": {"correlation": ("dynamic", "constant", "asymmetric"), "errors": ("normal", "t")}
    | {"margins": (bv.GARCH(), bv.GARCH(ar=1, leverage=True), bv.GARCH(variance="egarch"))},
    "EWMA": {"decay": (None, 0.94), "start": ("sample", "early"), "const": (True, False)}
    | {"shrinkage": (False, True)},
    "Historical": {"window": (250, None), "filter_model": (None, bv.GARCH(leverage=True))},
    "DVEC": {"p": (1, 2), "const": (True, False)},
}
FAMILIES = built_in(bv.extend.Family)


class Case(NamedTuple):
    family: str
    options: dict

    @property
    def model(self):
        own = {name: x for name, x in self.options.items() if name not in DATA_OPTIONS}
        if "members" in own:
            own["members"] = MEMBERS[own["members"]]
        return registry.find(registry.FAMILY, self.family)(**own)

    @property
    def changes(self):
        """The options that are not at their defaults."""
        defaults = options_of(self.family)
        return {k: x for k, x in self.options.items() if x != defaults.get(k, [False])[0]}

    @property
    def label(self):
        words = [f"{name}={str(x).splitlines()[0]}" for name, x in self.changes.items()]
        return " ".join([self.family, *words])

    @property
    def data(self):
        """Real series, which end in the turbulence of late 2018."""
        model = self.model
        if model.family.traits.series == 1:
            data = {name: x for name, x in one_series().items() if self.options.get(name)}
            data["y"] = one_series()["y"]
            if "realized" in model.family.traits.covariates:
                data["realized"] = one_series()["realized"]
        else:
            count = (
                max(3, 2 * getattr(model, "factors", 0) + 1) if model.family.traits.is_wide else 2
            )
            data = {"y": bv.datasets.load("euro-rates").loc[:"2018"].iloc[:, :count]}
            if self.options.get("x"):
                data["x"] = bv.datasets.load("euro-rates").iloc[:, -1].shift().loc[:"2018"]
        data = {name: x.iloc[-self.options["length"] :] for name, x in data.items()}
        return data | {"y": ragged(data["y"])} if self.options.get("gaps") else data


def ragged(y):
    """Give each series its own holidays, and the last of several a late listing."""
    y = pd.DataFrame(y).copy()
    for i in range(y.shape[1]):
        y.iloc[7 + 3 * i : -12 : 23 + i, i] = np.nan
    if y.shape[1] > 1:
        y.iloc[: len(y) // 10, -1] = np.nan
    y.attrs["gaps"] = "span"
    return y


@cache
def one_series():
    """The S&P 500 with regressors from the NASDAQ, and a variance from the day's range."""
    from arch.data import sp500

    both = bv.datasets.load("sp500-nasdaq")
    prices, lagged = sp500.load().reindex(both.index), both["NASDAQ"].shift()
    dummy = pd.Series(both.index.day_of_week == 0, both.index, float)
    return {
        "y": bv.datasets.load("sp500"),
        "x": lagged.rename("nasdaq"),
        "variance_x": pd.DataFrame({"size": lagged.abs().rolling(5).mean(), "monday": dummy}),
        "realized": (100 * np.log(prices["High"] / prices["Low"])) ** 2 / (4 * np.log(2)),
    }


def options_of(family):
    return OPTIONS.get(family, {}) | LENGTHS


def is_valid(family, options):
    try:
        return Case(family, options).model is not None
    except bv.SpecificationError:
        return False


@cache
def covering(family, strength):
    """Cases in which every valid value (strength 1) or pair of values (2) of the options occurs.

    The default model comes first. Each later case starts from a combination that is still missing,
    and takes for every other option the valid value that covers the most of the rest.
    """
    table = options_of(family)
    defaults = {name: values[0] for name, values in table.items()}

    def within(options):
        return set(combinations(options.items(), strength))

    wanted = [
        tuple(zip(names, values, strict=True))
        for names in combinations(table, strength)
        for values in product(*(table[name] for name in names))
    ]
    cases, missing = [Case(family, defaults)], set(wanted) - within(defaults)
    for combination in wanted:
        options = defaults | dict(combination)
        if combination not in missing or not is_valid(family, options):
            continue
        for name in [name for name in table if name not in dict(combination)]:
            choices = [options | {name: value} for value in table[name]]
            valid = [choice for choice in choices if is_valid(family, choice)]
            options = max(valid, key=lambda choice: len(within(choice) & missing))
        cases.append(Case(family, options))
        missing -= within(options)
    return cases
