"""Tests of gene sets on mock comparisons: error rates, power beside limma, and the far tail.

The method's constants were chosen on seeds from 1,000 up, which this study does not use.
"""

import functools
import itertools
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsig
from experiments.cases import WIDE, replicates
from experiments.common import data_path, parser, read, report
from jaxsig.io.sets.layouts import read_sets

CASES = {
    "Pickrell 10 v 10, hallmark": ("pickrell", 10, "hallmark"),
    "Pickrell 10 v 10, Reactome": ("pickrell", 10, "reactome"),
    "yeast 3 v 3, GO slim": ("yeast", 3, "yeast_go_slim"),
    "yeast 6 v 6, GO slim": ("yeast", 6, "yeast_go_slim"),
}
# The share or number of a set's genes that change, whether both ways, and the fold in each case.
SIGNALS = {
    "None": (0, False, {"pickrell": 1, "yeast": 1}),
    "A few strong": (5, False, {"pickrell": 2.5, "yeast": 1.8}),
    "Many faint, one way": (0.8, False, {"pickrell": 1.15, "yeast": 1.08}),
    "Many faint, both ways": (0.8, True, {"pickrell": 1.2, "yeast": 1.15}),
}
TESTS = {"Any change": "", "Enriched": "enriched_"}


@functools.cache
def collection(name, file):
    """The expressed genes' counts, and the sets as their row numbers."""
    counts = replicates(name)
    kept = counts.mean(axis=0) >= 10
    genes = read(f"{name}/counts.tsv.gz").index[kept]
    if name == "pickrell":
        symbols = read("genesets/human_ensembl_to_symbol.tsv.gz").symbol
        genes = genes.map(symbols[~symbols.index.duplicated()])
    rows = {gene: row for row, gene in enumerate(genes)}
    sets = read_sets(data_path(f"genesets/{file}.gmt"), rows.__contains__, [])
    sets = {key: sorted({rows[gene] for gene in each if gene in rows}) for key, each in sets}
    return counts[:, kept].astype(np.int64), {key: each for key, each in sets.items() if each}


def mock(case, rng):
    name, size, file = CASES[case]
    counts, sets = collection(name, file)
    return jaxsig.simulate.mock_split(rng, counts, (size, size))[:2], sets


def thin(rng, counts, group, genes, folds, both_ways):
    thinned = group[:, None] == (rng.integers(2, size=len(genes)) if both_ways else 1)
    counts[:, genes] = rng.binomial(counts[:, genes], np.where(thinned, 1 / folds, 1))


def sheet(group):
    return pd.DataFrame({"group": [f"g{each}" for each in group]})


def tested(counts, group, sets, **options):
    return jaxsig.analyze(
        counts, sheet(group), "~ group", "group", gene_sets=sets, progress=False, **options
    ).sets


def error_rates(case, seeds):
    """The percentages of sets with p < 0.05, and of splits with any hit at FDR 0.05."""
    found = {"Any change": [], "Enriched": [], "Enriched, amid wide change": []}
    for seed in seeds:
        (counts, group), sets = mock(case, rng := np.random.default_rng(seed))
        tables = [tested(counts, group, sets, seed=seed)] * 2
        genes = np.flatnonzero(WIDE.mask(rng, counts.shape[1]))
        thin(rng, counts, group, genes, WIDE.folds(rng, len(genes)), True)
        tables.append(tested(counts, group, sets, seed=seed))
        for (name, rates), table in zip(found.items(), tables, strict=True):
            prefix = TESTS[name.split(",")[0]]
            rates.append(
                [np.mean(table[f"{prefix}pvalue"] < 0.05), table[f"{prefix}padj"].min() <= 0.05]
            )
    rates = {
        name: "{:.1f} / {:.0f}".format(*100 * np.mean(each, axis=0)) for name, each in found.items()
    }
    return {"Case": case, **rates}


def limma(mocks, sets):
    """fry's two p-values and camera's, for each mock."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ("\t".join([key, "", *(str(g + 1) for g in each)]) for key, each in sets.items())
        Path(folder, "sets").write_text("\n".join(lines) + "\n")
        files = [[f"{folder}/{kind}{n}" for kind in "cso"] for n in range(len(mocks))]
        for (counts, group, _), names in zip(mocks, files, strict=True):
            pd.DataFrame(counts.T).to_csv(names[0], sep="\t")
            sheet(group).to_csv(names[1], sep="\t")
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, f"{folder}/sets", *np.ravel(files)], check=True)
        return [pd.read_csv(each[2], sep="\t").set_axis(list(sets)) for each in files]


def spiked(case, signal, seed):
    """Signals in up to four sets of 20 to 250 genes, which hardly overlap."""
    (counts, group), sets = mock(case, rng := np.random.default_rng(seed))
    (amount, both_ways, folds), chosen, taken = SIGNALS[signal], [], set()
    for key in rng.permutation([key for key, each in sets.items() if 20 <= len(each) <= 250]):
        if len(chosen) < 4 and len(taken.intersection(sets[key])) <= 0.03 * len(sets[key]):
            chosen.append(key)
            taken.update(sets[key])
            genes = rng.permutation(sets[key])[
                : int(amount * (len(sets[key]) if amount < 1 else 1))
            ]
            thin(rng, counts, group, genes, folds[CASES[case][0]], both_ways)
    return counts, group, chosen


def power(case, signal, seeds):
    sets = collection(*CASES[case][::2])[1]
    mocks, found = [spiked(case, signal, seed) for seed in seeds], []
    for (counts, group, chosen), peers in zip(mocks, limma(mocks, sets), strict=True):
        ours = tested(counts, group, sets)[["pvalue", "enriched_pvalue"]]
        passed = ours.set_axis(list(TESTS), axis=1).join(peers) < 0.05
        found.append(passed if signal == "None" else passed.loc[chosen])
    found = pd.concat(found).mean()
    return {"Case": case, "Signal": signal} | {key: f"{100 * v:.0f}" for key, v in found.items()}


def far_tail(case, seeds, draws):
    """Extrapolated p-values from 999 draws, over those that a long run counts."""
    pairs = {name: [] for name in TESTS}
    for seed, signal in itertools.product(seeds, list(SIGNALS)[1:]):
        counts, group, _ = spiked(case, signal, seed)
        sets = collection(*CASES[case][::2])[1]
        short, long = (tested(counts, group, sets, resamples=each) for each in (999, draws))
        for name, prefix in TESTS.items():
            pairs[name].append(np.c_[short[f"{prefix}pvalue"], long[f"{prefix}pvalue"]])
    for name, each in pairs.items():
        short, long = np.vstack(each).T
        for low, high in ((5 / draws, 0.001), (0.001, 0.01)):
            ratio = (short / long)[(long > low) & (long <= high)]
            spread = (
                "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(ratio, [0.5, 0.1, 0.9]))
                if len(ratio)
                else ""
            )
            yield {
                "Case": case,
                "Test": name,
                "Long run's p": f"{low:.0e} to {high:g}",
                "Sets": len(ratio),
                "Ratio": spread,
            }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", default=["null", "power", "tail"])
    arguments.add_argument("--cases", nargs="+", choices=CASES, metavar="CASE", default=list(CASES))
    arguments.add_argument("--repetitions", type=int, default=100)
    arguments.add_argument("--first-seed", type=int, default=0)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    seeds = options.first_seed + np.arange(1 if options.quick else options.repetitions)
    if options.quick:
        return report("sets_null", [error_rates("yeast 3 v 3, GO slim", seeds)])
    small = ["Pickrell 10 v 10, hallmark", "yeast 6 v 6, GO slim"]
    if "null" in options.parts:
        report("sets_null", [error_rates(case, seeds) for case in options.cases])
    if "power" in options.parts:
        settings = itertools.product(small, SIGNALS)
        report("sets_power", [power(*each, seeds[: len(seeds) // 2]) for each in settings])
    if "tail" in options.parts:
        report("sets_tail", list(far_tail(small[0], seeds[: len(seeds) // 10], 49999)))


if __name__ == "__main__":
    main()
