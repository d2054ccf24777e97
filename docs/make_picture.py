"""Draw the README's picture from the folder that ``jaxsig demo`` wrote."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import jaxsig

result = jaxsig.load(sys.argv[1])
figure = Figure(figsize=(9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
jaxsig.report.plot_volcano(result, left)
jaxsig.report.plot_strong(result, right)
figure.savefig(Path(__file__).with_name("demo.png"), dpi=110)
