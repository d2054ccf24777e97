"""Run the Python examples of the README and the docs, and the notebooks, in a scratch folder."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent

with tempfile.TemporaryDirectory() as scratch:
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if blocks := re.findall(
            r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
        ):
            print(page.name, flush=True)
            subprocess.run(
                [sys.executable, "-c", "\n".join(blocks)],
                cwd=scratch,
                check=True,
                stdout=subprocess.DEVNULL,
            )

    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, 4)
        NotebookClient(
            notebook, record_timing=False, resources={"metadata": {"path": scratch}}
        ).execute()
        if "--save" in sys.argv:
            nbformat.write(notebook, path)
