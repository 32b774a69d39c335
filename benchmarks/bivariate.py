"""Model V in bayesvol, in JAGS and in plain PyMC; and two designs of the transport.

JAGS comes from `apt-get install jags` or `brew install jags`, and is left out if it is missing.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import WARMING, of_draws, paper_data, run_bayesvol, run_pymc

import bayesvol as bv
from bayesvol.components.latent import sites

NAMES = ["mu", "phi", "sigma", "phi21", "psi0", "psi1", "sigma_rho"]
FLAT = bv.Prior("Beta", alpha=1, beta=1)
PRIORS = {
    "mu": [bv.Prior("Normal", mu=mu, sigma=1) for mu in (-8, -6)],
    "sigma": [bv.Prior("InverseGamma", alpha=a, beta=1, on="square") for a in (10, 5)],
    "psi0": bv.Prior("Normal", mu=0, sigma=10**0.5),
    "sigma_rho": bv.Prior("InverseGamma", alpha=1, beta=1, on="square"),
    **dict.fromkeys(["phi", "phi21", "psi1"], FLAT),
}

# The pair's density is written as p(y1) p(y2 | y1), which spares JAGS a matrix for each date.
JAGS_MODEL = """model {
  mu[1] ~ dnorm(-8, 1); mu[2] ~ dnorm(-6, 1); psi0 ~ dnorm(0, 0.1)
  tau[1] ~ dgamma(10, 1); tau[2] ~ dgamma(5, 1); tau_rho ~ dgamma(1, 1)
  phi21 ~ dbeta(1, 1); psi1 ~ dbeta(1, 1); sigma_rho <- 1 / sqrt(tau_rho)
  for (i in 1:2) {
    phi[i] ~ dbeta(1, 1); sigma[i] <- 1 / sqrt(tau[i]); h[1, i] ~ dnorm(mu[i], tau[i])
  }
  q[1] ~ dnorm(psi0, tau_rho)
  for (t in 2:n) {
    h[t, 1] ~ dnorm(mu[1] + phi[1] * (h[t - 1, 1] - mu[1]), tau[1])
    h[t, 2] ~ dnorm(mu[2] + phi[2] * (h[t - 1, 2] - mu[2]) + phi21 * (h[t - 1, 1] - mu[1]), tau[2])
    q[t] ~ dnorm(psi0 + psi1 * (q[t - 1] - psi0), tau_rho)
  }
  for (t in 1:n) {
    rho[t] <- tanh(q[t] / 2)
    y1[t] ~ dnorm(0, exp(-h[t, 1]))
    y2[t] ~ dnorm(rho[t] * exp((h[t, 2] - h[t, 1]) / 2) * y1[t], exp(-h[t, 2]) / (1 - rho[t]^2))
  }
}"""
JAGS_START = """mu <- c(-8, -6)
phi <- c(0.94, 0.94)
tau <- c(12, 11)
phi21 <- 0.02
psi0 <- 1.2
psi1 <- 0.5
tau_rho <- 3
.RNG.name <- "base::Mersenne-Twister"
.RNG.seed <- 1
"""


def run_jags(y, warm_up=2000, draws=16_000):
    vectors = [f"y{i + 1} <- c({', '.join(map(str, y[:, i]))})" for i in range(2)]
    compile_only = 'model in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\n'
    monitors = "".join(f"monitor {name}\n" for name in NAMES)
    files = {
        "model": JAGS_MODEL,
        "data": "\n".join([f"n <- {len(y)}", *vectors, ""]),
        "start": JAGS_START,
        "compile": compile_only,
        "sample": f"{compile_only}update {warm_up}\n{monitors}update {draws}\ncoda *\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        seconds = {}
        for script in ("compile", "sample"):
            start = time.perf_counter()
            subprocess.run(["jags", script], cwd=folder, check=True, capture_output=True)
            seconds[script] = time.perf_counter() - start
        chain = np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1]
        index = map(str.split, Path(folder, "CODAindex.txt").read_text().splitlines())
        found = {name: chain[None, int(first) - 1 : int(last)] for name, first, last in index}
    return of_draws(found, seconds["sample"] - seconds["compile"], seconds["compile"])


def plain_pymc(y, centred):
    with pm.Model() as model:
        mu, psi0 = pm.Normal("mu", [-8, -6], 1), pm.Normal("psi0", 0, 10**0.5)
        phi = pm.Beta("phi", 1, 1, shape=2)
        phi21, psi1 = pm.Beta("phi21", 1, 1, initval=0.05), pm.Beta("psi1", 1, 1)
        sigma = pm.Deterministic("sigma", pt.sqrt(pm.InverseGamma("variance", [10, 5], 1)))
        sigma_rho = pm.Deterministic("sigma_rho", pt.sqrt(pm.InverseGamma("variance_rho", 1, 1)))
        level, sd = pt.stack([*mu, psi0]), pt.stack([*sigma, sigma_rho])
        own, cross = pt.stack([*phi, psi1]), pt.stack([0, phi21, 0])
        if centred:
            paths = pm.Flat("paths", shape=(len(y), 3), initval=np.tile([-8, -6, 1.0], (len(y), 1)))
            x = pt.concatenate([pt.zeros((1, 3)), paths - level])
            pm.Potential(
                "law", pm.logp(pm.Normal.dist(own * x[:-1] + cross * x[:-1, :1], sd), x[1:])
            )
        else:
            paths = level + pytensor.scan(
                lambda shock, last, own, cross: own * last + cross * last[0] + shock,
                sequences=[sd * pm.Normal("shocks", shape=(len(y), 3))],
                outputs_info=[pt.zeros(3)],
                non_sequences=[own, cross],
                return_updates=False,
            )
        rho = pt.tanh(paths[:, 2] / 2)
        a, b = (y[:, i] * pt.exp(-paths[:, i] / 2) for i in (0, 1))
        distance = (a**2 - 2 * rho * a * b + b**2) / (1 - rho**2)
        pm.Potential("y", -0.5 * (paths[:, 0] + paths[:, 1] + pt.log1p(-(rho**2)) + distance))
    return model


def correlated_pair(interleaved):
    """Without the sites' cross terms, the interleaved transport is one for each series."""
    keep = sites.positive_part
    with mock.patch.object(
        sites, "positive_part", lambda w: keep(w if interleaved else w * np.eye(w.shape[1]))
    ):
        return run_bayesvol(
            bv.BivariateSV("II"), bv.datasets.load("sp500-nasdaq").iloc[-1000:], draws=2000
        )


if path := paper_data("dji_ibovespa_daily.csv"):
    returns = bv.returns(bv.read(path).loc[:"2008-11-03"], freq="W", partial="keep")
else:
    returns = bv.datasets.load("sp500-nasdaq-weekly") / 100
values = (returns - returns.mean()).to_numpy()
TASKS = {
    f"Model V, {len(returns):,} weeks of {' and '.join(returns)}": {
        "bayesvol": lambda: run_bayesvol(
            bv.BivariateSV("V", start="innovation", priors=PRIORS), returns, draws=8000
        ),
        **({"JAGS": lambda: None if WARMING else run_jags(values)} if shutil.which("jags") else {}),
        "PyMC, centred": lambda: run_pymc(lambda: plain_pymc(values, True), NAMES, draws=4000),
        "PyMC, non-centred": lambda: run_pymc(lambda: plain_pymc(values, False), NAMES, draws=1000),
    },
    "Model II, 1,000 days of S&P 500 and NASDAQ": {
        "one interleaved transport": lambda: correlated_pair(True),
        "a transport for each series": lambda: correlated_pair(False),
    },
}
