"""Draw the pictures of the README and the manual. The report's needs Chromium."""

import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image
from playwright.sync_api import sync_playwright

import bayesvol as bv

FOLDER = Path(__file__).resolve().parents[1] / "docs"


def shrink(name):
    path = FOLDER / f"{name}.png"
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)


def keep(name):
    plt.savefig(FOLDER / f"{name}.png", dpi=90)
    plt.close()
    shrink(name)


y = bv.datasets.load("sp500").loc["2016":]
models = {"SV": bv.SV(leverage=True), "GARCH": bv.GARCH(errors="t")}
fits = bv.fit_many(models, y, seed=1, progress=False)
with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
    report = bv.report(fits, Path(scratch) / "report.html", title="S&P 500")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1000, "height": 665})
    page.goto(report.as_uri())
    page.screenshot(path=FOLDER / "report.png")
shrink("report")

bv.plot.volatility(fits["SV"])
keep("volatility")
bv.plot.forecast(bv.forecast(fits["SV"], 20))
keep("forecast")
bv.plot.stationarity_regions()
keep("stationarity")
rates = bv.returns(bv.datasets.prices("euro-rates")[["USD", "GBP"]], freq="W")
bv.plot.copersistence(bv.classical.copersistence(rates, bound=5, progress=False))
keep("copersistence")
sizes = bv.datasets.load("size-portfolios")
bv.plot.impulse_response(bv.classical.spillover(sizes, "egarch", zero=["b21"]))
keep("spillovers")
