"""The examples in the README, the manual and the notebooks run."""

import re
from pathlib import Path

import nbformat
import pytest

from bayesvol.models.base import Model

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("notebooks/*.ipynb")),
]


def examples(path):
    if path.suffix == ".md":
        return re.findall("```python\n(.*?)```", path.read_text("utf-8"), re.DOTALL)
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@pytest.mark.filterwarnings(
    "ignore::bayesvol.ConvergenceWarning", "ignore::bayesvol.ReliabilityWarning"
)
@pytest.mark.parametrize(
    "path", [path for path in PAGES if examples(path)], ids=lambda path: path.name
)
def test_examples_run_with_few_draws(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {"draws": 20, "tune": 20, "chains": 2}.items():
        monkeypatch.setitem(Model.fit.__kwdefaults__, name, value)
    scope = {}
    for code in examples(path):
        exec(code, scope)
    assert "bv" in scope


@pytest.mark.parametrize(
    "path", [path for path in PAGES if path.suffix == ".md"], ids=lambda path: path.name
)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []
