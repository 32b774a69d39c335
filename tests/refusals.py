"""The operations that the conformance suite expects each model to refuse.

    .venv/bin/python tests/refusals.py

prints the table of docs/capabilities.md, and a test checks that the page contains it.
"""

COVARIATES = {"regressors", "variance_regressors"}
NO_FIT = {"fit"}
# By family: its name in the manual, and the refusals of its Bayesian and of its classical fit.
REFUSALS = {
    "SV": ("`SV`", set(), {"variance_regressors", "parameter_uncertainty"}),
    "UCSV": ("`UCSV`", COVARIATES, NO_FIT),
    "GARCH": ("`GARCH`", set(), set()),
    "MSGARCH": ("`MSGARCH`", {"variance_regressors"}, {"variance_regressors"}),
    "HAR": ("`HAR`", set(), set()),
    "Pool": ("`Pool`", set(), set()),
    "BivariateSV": ("`BivariateSV`", {"variance_regressors"}, NO_FIT),
    "VAR": ("`VAR`", {"variance_regressors"}, {"variance_regressors"}),
    "Spillover": ("`Spillover`", COVARIATES | {"gaps"}, COVARIATES | {"gaps"}),
    "FactorSV": ("`FactorSV`", COVARIATES, NO_FIT),
    "DCC": ("`DCC`", COVARIATES, COVARIATES),
    "EWMA": ("`classical.ewma`", NO_FIT, COVARIATES | {"parameter_uncertainty"}),
    "Historical": ("`classical.historical`", NO_FIT, COVARIATES | {"parameter_uncertainty"}),
    "DVEC": ("`classical.dvec`", NO_FIT, COVARIATES | {"gaps", "parameter_uncertainty"}),
    "VECH": ("`classical.vech`", NO_FIT, COVARIATES | {"gaps", "parameter_uncertainty"}),
}
# The only options with which SV has a classical fit.
OF_QUASI_LIKELIHOOD = {"ar", "ma", "vol_ar", "vol_ma", "const", "x", "length", "gaps"}
COLUMNS = {
    "regressors": "mean regressors",
    "variance_regressors": "variance regressors",
    "gaps": "missing values",
    "parameter_uncertainty": "parameter uncertainty",
    "no_look_ahead": "backtests",
    "positions": "positions in money",
    "updates": "updates",
    "round_trips": "saving",
}


def expected_refusals(case, kind):
    _, of_bayesian, of_classical = REFUSALS[case.family]
    if kind != "classical":
        return of_bayesian
    if case.family == "SV" and not case.changes.keys() <= OF_QUASI_LIKELIHOOD:
        return NO_FIT
    if case.family == "Pool" and case.model.family.traits.latent_paths:
        return NO_FIT
    if case.family == "VAR" and (case.model.volatility, case.model.errors) != (
        "constant",
        "normal",
    ):
        return NO_FIT
    return of_classical


def table():
    lines = [f"| model | fit | {' | '.join(COLUMNS.values())} |", "|---" * (2 + len(COLUMNS)) + "|"]
    for name, *of_kinds in REFUSALS.values():
        for kind, refused in zip(("Bayesian", "classical"), of_kinds, strict=True):
            if refused != NO_FIT:
                cells = ["no" if check in refused else "yes" for check in COLUMNS]
                lines.append(f"| {name} | {kind} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
