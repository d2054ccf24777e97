"""The error of ``precision="float32"`` against float64, on real data and at large counts."""

import warnings

import numpy as np

import jaxsig
from experiments.common import parser, read, report

ELT2 = ("elt2", "~ genotype", ("genotype", "elt2D", "wt"))
CASES = [
    ("pasilla", "~ type + condition", ("condition", "treated", "untreated"), 1),
    (*ELT2, 1),
    ("maize", "~ genotype", "genotype", 1),
    ("pickrell", "~ sex", "sex", 1),
    ("yeast", "~ condition", "condition", 1),
    (*ELT2, 10**4),
]


def compare(name, design, test, factor):
    counts, samples = read(f"{name}/counts.tsv.gz") * factor, read(f"{name}/samples.tsv")
    exact, rough = (
        jaxsig.analyze(counts, samples, design, test, precision=precision, progress=False).table
        for precision in ("float64", "float32")
    )

    def error(values):
        return f"{np.nanquantile(np.abs(values), 0.99):.1g} / {np.nanmax(np.abs(values)):.1g}"

    effect = next(column for column in exact.columns[::-1] if column.startswith("log2Fold"))
    return {
        "Data": name + f" × {factor:,}" * (factor > 1),
        "Largest count": f"{counts.to_numpy().max():.1e}",
        "log2 fold change": error(rough[effect] - exact[effect]),
        "log10 p": error(rough.log10_pvalue - exact.log10_pvalue),
        "Calls that differ": (
            f"{np.sum((rough.padj <= 0.05) != (exact.padj <= 0.05))} of "
            f"{np.sum(exact.padj <= 0.05):,}"
        ),
        "Statuses that differ": np.sum(rough.status != exact.status),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    cases = CASES[: 1 if parser(__doc__).parse_args().quick else None]
    report("float32", [compare(*case) for case in cases])
