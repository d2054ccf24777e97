"""Tests of gene sets: error rates on mock comparisons, power beside limma, and real comparisons.

The method was chosen on seeds from 1,000 up, which this study does not use.
"""

import collections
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

HUMAN = {"Hallmark": "hallmark", "Reactome": "reactome"}
YEAST = {"GO slim": "yeast_go_slim"}
# The data, the sizes of the groups, the collections, and options of the fit.
CASES = {
    "Pickrell 3 v 3": ("pickrell", (3, 3), HUMAN, {}),
    "Pickrell 10 v 10": ("pickrell", (10, 10), HUMAN, {}),
    "Pickrell 34 v 34": ("pickrell", (34, 34), HUMAN, {}),
    "Tumours 3 v 3": ("lusc", (3, 3), HUMAN, {}),
    "Tumours 10 v 10": ("lusc", (10, 10), HUMAN, {}),
    "Tumours 50 v 50": ("lusc", (50, 50), HUMAN, {}),
    "Tumours 4 v 40": ("lusc", (4, 40), HUMAN, {}),
    "Tumours 8 v 8 v 8": ("lusc", (8, 8, 8), HUMAN, {}),
    "Pickrell 10 v 10, two hidden factors": ("pickrell", (10, 10), HUMAN, {"hidden_factors": 2}),
    "yeast 3 v 3": ("yeast", (3, 3), YEAST, {}),
    "yeast 6 v 6": ("yeast", (6, 6), YEAST, {}),
}
POWER_CASES = ["Pickrell 3 v 3", "Pickrell 10 v 10", "yeast 6 v 6"]
# The share or number of a set's genes that change, whether both ways, and the fold in each case.
SIGNALS = {
    "None": (0, False, {"pickrell": 1, "yeast": 1}),
    "A few strong": (5, False, {"pickrell": 2.5, "yeast": 1.8}),
    "Many faint, one way": (0.8, False, {"pickrell": 1.15, "yeast": 1.08}),
    "Many faint, both ways": (0.8, True, {"pickrell": 1.2, "yeast": 1.15}),
}
TESTS = {"Any change": "", "Enriched": "enriched_"}
SYMBOLS = "genesets/human_ensembl_to_symbol.tsv.gz"


@functools.cache
def expressed(name):
    """The counts (samples, genes) of the well-expressed genes of one condition, and their names."""
    table = read(f"{name}/counts.tsv.gz")
    if name == "lusc":
        sheet = read("lusc/samples.tsv")
        counts = table[sheet.index[sheet.tissue == "tumour"]].to_numpy().T
    else:
        counts = replicates(name)
    genes = table.index[kept := counts.mean(axis=0) >= 10]
    if name != "yeast":
        symbols = read(SYMBOLS).symbol
        genes = genes.map(symbols[~symbols.index.duplicated()])
    return counts[:, kept].astype(np.int64), genes


@functools.cache
def collection(name, file):
    """The sets, as row numbers of those genes."""
    rows = {gene: row for row, gene in enumerate(expressed(name)[1])}
    sets = read_sets(data_path(f"genesets/{file}.gmt"), rows.__contains__, [])
    sets = {key: sorted({rows[gene] for gene in each if gene in rows}) for key, each in sets}
    return {key: each for key, each in sets.items() if each}


def first_collection(case):
    name, _, files, _ = CASES[case]
    return collection(name, next(iter(files.values())))


def mock(case, rng):
    counts, sizes = expressed(CASES[case][0])[0], CASES[case][1]
    chosen = rng.permutation(len(counts))[: sum(sizes)]
    return counts[chosen], np.repeat(np.arange(len(sizes)), sizes)


def thin(rng, counts, group, genes, folds, both_ways):
    thinned = group[:, None] == (rng.integers(2, size=len(genes)) if both_ways else 1)
    counts[:, genes] = rng.binomial(counts[:, genes], np.where(thinned, 1 / folds, 1))


def sheet(group):
    return pd.DataFrame({"group": [f"g{each}" for each in group]})


def fitted(counts, group, **options):
    return jaxsig.fit(counts, sheet(group), "~ group", progress=False, **options)


def error_rates(case, seeds):
    """The percentages of sets with p < 0.05, and of splits with any hit at FDR 0.05."""
    name, _, files, options = CASES[case]
    found = {title: collections.defaultdict(list) for title in files}

    def record(fit, columns, **asked):
        for title, file in files.items():
            table = fit.test("group", gene_sets=collection(name, file), **asked).sets
            for column, prefix in columns.items():
                small, hits = table[f"{prefix}pvalue"] < 0.05, table[f"{prefix}padj"] <= 0.05
                found[title][column].append([small.mean(), hits.any()])

    for seed in map(int, seeds):
        counts, group = mock(case, rng := np.random.default_rng(seed))
        record(fitted(counts, group, **options), TESTS, seed=seed)
        genes = np.flatnonzero(WIDE.mask(rng, counts.shape[1]))
        thin(rng, counts, group, genes, WIDE.folds(rng, len(genes)), True)
        wide = {"Enriched, amid wide change": "enriched_"}
        record(fitted(counts, group, **options), wide, resamples=0)  # enrichment uses no draws
    for title, columns in found.items():
        rates = {k: "{:.1f} / {:.0f}".format(*100 * np.mean(v, axis=0)) for k, v in columns.items()}
        yield {"Case": case, "Sets": title, **rates}


def mock_screen(name, perturbations, seeds):
    """The same rates for each perturbation of three replicates, against 15 controls."""
    targets = ["control"] * 15 + [f"p{number}" for number in range(perturbations)] * 3
    counts, named = expressed(name)[0], {"perturbation": "target", "control": "control"}
    for title, file in HUMAN.items():
        found = []
        for seed in seeds:
            chosen = np.random.default_rng(seed).permutation(len(counts))[: len(targets)]
            options = named | {"gene_sets": collection(name, file), "resamples": 0}
            samples = pd.DataFrame({"target": targets})
            sets = jaxsig.analyze_screen(counts[chosen], samples, progress=False, **options).sets
            found.append(sets.assign(seed=seed))
        sets, row = pd.concat(found), {"Screen": f"{name}, {perturbations} × 3", "Sets": title}
        for test, prefix in TESTS.items():
            hit = sets.groupby(["seed", "perturbation"])[f"{prefix}padj"].min() <= 0.05
            row[test] = (
                f"{100 * np.mean(sets[f'{prefix}pvalue'] < 0.05):.1f} / {100 * hit.mean():.0f}"
            )
        yield row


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
    (counts, group), sets = mock(case, rng := np.random.default_rng(seed)), first_collection(case)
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
    sets = first_collection(case)
    mocks, found = [spiked(case, signal, seed) for seed in seeds], []
    for (counts, group, chosen), peers in zip(mocks, limma(mocks, sets), strict=True):
        ours = (
            fitted(counts, group).test("group", gene_sets=sets).sets[["pvalue", "enriched_pvalue"]]
        )
        passed = ours.set_axis(list(TESTS), axis=1).join(peers) < 0.05
        found.append(passed if signal == "None" else passed.loc[chosen])
    found = pd.concat(found).mean()
    return {"Case": case, "Signal": signal} | {key: f"{100 * v:.0f}" for key, v in found.items()}


def real_fits():
    """Each experiment's name, fit, tests, and source of symbols."""

    def of(name, design, chosen=lambda sheet: sheet, **options):
        samples = chosen(read(f"{name}/samples.tsv"))
        counts = read(f"{name}/counts.tsv.gz")
        kept = counts[[*counts.select_dtypes(exclude="number"), *samples.index]]
        return jaxsig.fit(kept, samples, design, progress=False, **options)

    def five_pairs(sheet):
        return sheet[sheet.patient.isin(sheet.patient[sheet.paired].unique()[:5])]

    def commonest_type(sheet):
        return sheet[sheet.cell_type == sheet.groupby("cell_type").n_cells.sum().idxmax()]

    pairs = ("Basal", "LP"), ("Basal", "ML"), ("LP", "ML")
    yield "law", of("law", "~ lane + group"), [("group", *each) for each in pairs], "symbol"
    tissue, symbols = [("tissue", "tumour", "normal")], data_path(SYMBOLS)
    yield "lusc", of("lusc", "~ tissue"), tissue, symbols
    yield "lusc, five pairs", of("lusc", "~ patient + tissue", five_pairs), tissue, symbols
    severity = [("severity", "severe", "mild")]
    t_cells = of("covid", "~ severity", commonest_type, groups="donor")
    yield "covid, CD4 T cells", t_cells, severity, None


def real_comparisons(seeds):
    """How many sets pass each test, with the range over the seeds."""

    def spread(counts):
        return " to ".join(dict.fromkeys(f"{each:,}" for each in (min(counts), max(counts))))

    for name, fit, tests, symbols in real_fits():
        for test, (title, file) in itertools.product(tests, HUMAN.items()):
            options = {"gene_sets": data_path(f"genesets/{file}.gmt"), "gene_names": symbols}
            found = [fit.test(test, seed=int(seed), **options).summary for seed in seeds]
            parts = [each["sets"] for each in found]
            yield {
                "Comparison": f"{name}: {test[1]} v {test[2]}",
                "Genes by padj": f"{found[0]['discoveries']['count']:,}",
                "Sets": f"{parts[0]['tested']:,} {title}",
                "Any change": spread([each["changed"] for each in parts]),
                "Enriched": spread([each["enriched"] for each in parts]),
            }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", default=["null", "screen", "power", "real"])
    arguments.add_argument("--cases", nargs="+", choices=CASES, metavar="CASE", default=list(CASES))
    arguments.add_argument("--repetitions", type=int, default=100)
    arguments.add_argument("--first-seed", type=int, default=0)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    seeds = options.first_seed + np.arange(1 if options.quick else options.repetitions)
    if options.quick:
        return report("sets_null", list(error_rates("yeast 3 v 3", seeds)))
    if "null" in options.parts:
        report("sets_null", [row for case in options.cases for row in error_rates(case, seeds)])
    if "screen" in options.parts:
        some, screens = seeds[: len(seeds) // 10], (("pickrell", 18), ("lusc", 40))
        report("sets_screen", [row for each in screens for row in mock_screen(*each, some)])
    if "power" in options.parts:
        settings = itertools.product(POWER_CASES, SIGNALS)
        report("sets_power", [power(*each, seeds[: len(seeds) // 2]) for each in settings])
    if "real" in options.parts:
        report("sets_real", list(real_comparisons(seeds[: len(seeds) // 10])))


if __name__ == "__main__":
    main()
