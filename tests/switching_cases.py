"""Parameter values and data that the tests of Markov-switching GARCH share."""

import bayesvol as bv


def two_regimes(first, second, stay, back, names=("omega", "alpha", "beta")):
    params = {
        f"{x}_{k}": y
        for k, own in ((1, first), (2, second))
        for x, y in zip(names, own, strict=True)
    }
    return params | {"transition_1": [stay, 1 - stay], "transition_2": [back, 1 - back]}


GJR = ("omega", "alpha", "gamma", "beta")
TRUTH = two_regimes((0.1, 0.05, 0.7), (0.8, 0.1, 0.75), 0.99, 0.02)
ASYMMETRIC = two_regimes((0.1, 0.03, 0.1, 0.7), (0.5, 0.1, 0.05, 0.8), 0.95, 0.1, GJR)
ASYMMETRIC |= {"const": 0.1, "nu_1": 9.0, "nu_2": 5.0}
Y = bv.datasets.load("sp500").loc["2017":]
