"""Run the Python examples of the README and the docs, and the notebooks, in scratch folders."""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent


def run_page(path, scratch):
    blocks = re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)
    command = [sys.executable, "-c", "\n".join(blocks)]
    subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)


def run_notebook(path, scratch):
    notebook = nbformat.read(path, 4)
    resources = {"metadata": {"path": scratch}}
    NotebookClient(notebook, record_timing=False, resources=resources).execute()
    if "--save" in sys.argv:
        nbformat.write(notebook, path)


def run(path):
    with tempfile.TemporaryDirectory() as scratch:
        (run_page if path.suffix == ".md" else run_notebook)(path, scratch)
    print(path.name, flush=True)


with ThreadPoolExecutor(2) as pool:
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    list(pool.map(run, sorted([*pages, *ROOT.glob("notebooks/*.ipynb")])))
