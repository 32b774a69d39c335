"""Run the notebooks, all or those named, and store their output in them."""

import base64
import io
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
# Small pictures keep the repository small.
OPTIONS = ["--InlineBackend.rc={'figure.dpi': 72}", "--HistoryManager.enabled=False"]


def paletted(png):
    """In few colours, which makes a picture a third of the size."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    few = image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    few.save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def tidied(outputs):
    """Without progress bars, which die with the kernel, or what depends on the machine."""
    for output in outputs:
        data = output.get("data", {})
        if "image/png" in data:
            data["image/png"] = paletted(data["image/png"])
        if output.output_type == "stream":
            output.text = re.sub(r"(?m)^\S+\.py:\d+: ", "", output.text)  # a warning's file
            output.text = re.sub(r"(?m)^Compiling .* for its first fit.*\n", "", output.text)
            if not output.text:
                continue
        if not any("widget" in kind for kind in data) and data.get("text/plain", "-").strip():
            yield output


for path in [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb")):
    print(path.name, flush=True)
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, record_timing=False, extra_arguments=OPTIONS).execute(cwd=FOLDER)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(tidied(cell.outputs))
    nbformat.write(notebook, path)
