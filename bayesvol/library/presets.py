"""The command line's named models. Importing this module also registers every family."""

from bayesvol.families.bivariate.model import BivariateSV
from bayesvol.families.covariance.classical import dvec, ewma
from bayesvol.families.dcc.classical import dcc
from bayesvol.families.dcc.model import DCC
from bayesvol.families.factor.model import FactorSV
from bayesvol.families.garch.classical import garch
from bayesvol.families.garch.model import GARCH
from bayesvol.families.har.classical import har
from bayesvol.families.har.model import HAR
from bayesvol.families.historical.model import historical
from bayesvol.families.msgarch.model import MSGARCH
from bayesvol.families.pool.model import Pool
from bayesvol.families.spillover.classical import spillover
from bayesvol.families.spillover.model import Spillover
from bayesvol.families.sv.classical import sv
from bayesvol.families.sv.model import SV
from bayesvol.families.ucsv.model import UCSV
from bayesvol.families.var.classical import var
from bayesvol.families.var.model import VAR
from bayesvol.registry import preset

preset("sv", "Stochastic volatility", SV)
preset("sv-t", "SV with t errors", SV, errors="t")
preset("sv-leverage", "SV with leverage", SV, leverage=True)
preset("sv-skew-t", "SV with leverage and skewed t errors", SV, leverage=True, errors="skew-t")
preset("sv-jumps", "SV with leverage and jumps", SV, leverage=True, jumps=True)
preset("sv-realized", "SV with leverage and a realized variance", SV, leverage=True, realized=True)
preset(
    "sv-dependent",
    "SV with leverage, skewed t errors and a realized variance that depends on the return",
    SV,
    leverage=True,
    errors="skew-t",
    realized="dependent",
)
preset("sv-random-walk", "SV with a random-walk log-variance", SV, random_walk=True)
preset("ucsv", "A trend and noise, each with SV", UCSV)
preset("garch", "GARCH(1,1)", GARCH)
preset("garch-t", "GARCH(1,1) with t errors", GARCH, errors="t")
for _name, _description, _options in (
    ("gjr", "GJR-GARCH", {"leverage": True}),
    ("tarch", "TARCH", {"variance": "tarch", "leverage": True}),
    ("aparch", "APARCH", {"variance": "aparch", "leverage": True}),
    ("uni-egarch", "EGARCH of one series", {"variance": "egarch", "leverage": True}),
    ("component", "Component GARCH", {"variance": "component"}),
    ("figarch", "FIGARCH", {"variance": "figarch"}),
    ("igarch", "IGARCH", {"variance": "igarch"}),
    ("mf2", "MF2-GARCH", {"variance": "mf2"}),
    ("realized-garch", "Realized GARCH", {"variance": "realized"}),
    ("heavy", "HEAVY", {"variance": "heavy"}),
):
    preset(_name, f"{_description} with skewed t errors", GARCH, errors="skew-t", **_options)
preset(
    "har",
    "Log-HAR with leverage and skewed t errors",
    HAR,
    log=True,
    leverage=True,
    errors="skew-t",
)
preset("msgarch", "Markov-switching GARCH with two regimes", MSGARCH)
preset(
    "ms-gjr-t",
    "Markov-switching GJR-GARCH with two regimes and t errors",
    MSGARCH,
    leverage=True,
    errors="t",
    shared=("nu",),
)
preset("pool", "The recommended pool of SV and TARCH", Pool.default)
preset(
    "pool-realized", "The recommended pool with a realized variance", Pool.default, realized=True
)
preset("I", "Bivariate SV, uncorrelated", BivariateSV, name="I")
preset("II", "Bivariate SV, constant correlation", BivariateSV, name="II")
preset("III", "II with a Granger term", BivariateSV, name="III")
preset("IV", "Bivariate SV, dynamic correlation", BivariateSV, name="IV")
preset("V", "IV with a Granger term", BivariateSV, name="V")
preset("VI", "II with t errors", BivariateSV, name="VI")
preset(
    "sv-spillover",
    "Bivariate SV with correlated shocks and spillovers both ways",
    BivariateSV,
    granger="both",
    correlated_shocks=True,
)
preset("var", "VAR with a Minnesota prior", VAR, volatility="constant")
preset("var-sv", "VAR with a Minnesota prior and SV", VAR)
preset("ueccc", "UECCC-GARCH spillovers", Spillover, kind="ueccc")
preset("egarch", "EGARCH spillovers", Spillover, kind="egarch")
preset("factor-sv", "Factor SV of many series", FactorSV)
preset("dcc", "DCC with GARCH(1,1) margins", DCC)
preset("dcc-t", "DCC with GJR margins and t errors", DCC, margins=GARCH(leverage=True), errors="t")
preset("ml-garch", "GARCH by maximum likelihood", garch)
preset("ml-har", "HAR by least squares", har)
preset("ml-sv", "SV by quasi-likelihood", sv)
preset("ml-ueccc", "UECCC-GARCH by maximum likelihood", spillover, kind="ueccc")
preset("ml-egarch", "EGARCH by maximum likelihood", spillover, kind="egarch")
preset("ml-var", "VAR by least squares", var)
preset("ml-ewma", "Exponentially weighted covariance", ewma)
preset("ml-dvec", "Diagonal VEC", dvec)
preset("ml-dcc", "DCC in two stages", dcc)
preset("historical", "Historical simulation", historical)
preset("fhs", "Filtered historical simulation, with GARCH(1,1)", historical, filter=GARCH())
