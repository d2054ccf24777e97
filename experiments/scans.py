"""A scan's error rates on real counts, its power, and how its effects agree with ``analyze``."""

import functools
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxsig
from experiments import scan_peers
from experiments.common import has_data, parser, read, report

LEVELS = (1e-2, 1e-3, 1e-4, 1e-5)
NON_TARGETING = "non-targeting"
_FEWEST_EXPECTED = 5  # p-values under a level, for a rate to be shown

fit = functools.partial(jaxsig.fit, progress=False)


def rates(pvalues):
    """How many times too common small p-values are."""
    pvalues = np.ravel(pvalues)
    pvalues = pvalues[~np.isnan(pvalues)]
    shown = [level for level in LEVELS if level * len(pvalues) >= _FEWEST_EXPECTED]
    return {f"p < {level:g}": f"{np.mean(pvalues < level) / level:.2f}" for level in shown}


def null_row(data, kind, screen, names=None):
    """Of variables that do nothing."""
    table = screen.table.loc[slice(None) if names is None else names].query("status == 'ok'")
    hit, rejected = table.hits > 0, table.global_pvalue <= 0.05
    shares = {"A hit": hit, "Global": rejected, "Either": hit | rejected}
    return {
        "Data": data,
        "Variables": f"{len(table):,} {kind}",
        **{name: f"{each.mean():.1%}" for name, each in shares.items()},
        **rates(screen.to_anndata()[table.index].layers["pvalue"]),
    }


def carried(rng, samples, sizes, leaning=0.0):
    """True in about so many samples each, with log odds that follow ``leaning``."""
    odds = np.exp(leaning + np.zeros(len(samples)))
    chance = np.outer(odds / odds.sum(), sizes)
    return pd.DataFrame(rng.random(chance.shape) < chance, samples)


def gasperini():
    """The counts, the sheet with each cell's depth, and the guides' assignments and targets."""
    counts, targets = read("gasperini/counts.tsv.gz"), read("gasperini/guides.tsv").target
    sheet = read("gasperini/samples.tsv").assign(umis=counts.sum())
    return counts, sheet, read("gasperini/guide_counts.tsv.gz").T >= 5, targets


def cells_rows(rng):
    counts, sheet, guides, targets = gasperini()
    cells, depth = sheet.index, stats.zscore(np.log(sheet.umis.to_numpy()))
    plain, with_depth = fit(counts, sheet, "~ batch"), fit(counts, sheet, "~ batch + log(umis)")
    rare, common = rng.uniform(20, 200, 2000), rng.uniform(1000, 4000, 300)
    cases = [
        (plain, "random guides, in 20 to 200 cells", carried(rng, cells, rare)),
        (plain, "that follow depth, which the design lacks", carried(rng, cells, rare, depth / 2)),
        (plain, "non-targeting guides", guides.loc[:, targets == NON_TARGETING]),
        (with_depth, "in 1,000 to 4,000 cells, by depth", carried(rng, cells, common, depth / 2)),
        (with_depth, "normal", pd.DataFrame(rng.normal(size=(len(cells), 300)), cells)),
    ]
    levels = rng.choice(list("abcd"), (len(cells), 200), p=[0.97, 0.02, 0.008, 0.002])
    cases.append((plain, "factors with rare levels", pd.DataFrame(levels, cells)))
    for fitted, kind, variables in cases:
        yield null_row("gasperini", kind, fitted.scan(variables))


def papalexi():
    """The fit of the cells, their sheet, and the names of the non-targeting guides."""
    counts, sheet = read("papalexi/counts.tsv.gz"), read("papalexi/samples.tsv")
    negative = sorted(sheet.guide[sheet.target == NON_TARGETING].unique())
    return fit(counts, sheet, "~ replicate"), sheet, negative


def one_guide_rows(rng):
    fitted, sheet, negative = papalexi()
    screen = fitted.scan("guide", control=negative, negative=negative)
    yield null_row("papalexi", "non-targeting guides, against the others", screen, negative)
    posed = carried(rng, sheet.index, rng.uniform(200, 2000, 500))
    posed = posed.astype(float).where(sheet.target == NON_TARGETING, axis=0)
    yield null_row("papalexi", "random ones among those cells", fitted.scan(posed))


def cohort_variables(rng, samples, count):
    """Of each kind that does nothing."""
    shape = len(samples), count
    normal = pd.DataFrame(rng.normal(size=shape), samples)
    shares = np.geomspace(0.02, 0.5, count)
    return {
        "normal": normal,
        "skewed": pd.DataFrame(rng.lognormal(size=shape), samples),
        "true in 2 to 50%": carried(rng, samples, shares * len(samples)),
        "with 10 to 90% missing": normal.mask(rng.random(shape) < np.linspace(0.1, 0.9, count)),
        "factors of 4 levels": pd.DataFrame(rng.choice(list("aaabbcd"), shape), samples),
    }


def cohort_rows(rng, count=500):
    counts, sheet = read("lusc/counts.tsv.gz"), read("lusc/samples.tsv").query("tissue != 'normal'")
    sheet = sheet.assign(depth=stats.zscore(np.log(counts[sheet.index].sum())))
    fitted = fit(counts[sheet.index], sheet, "~ 1")
    for kind, variables in cohort_variables(rng, sheet.index, count).items():
        yield null_row("lusc tumours", kind, fitted.scan(variables))
    leaning = (sheet.depth + 2 * (sheet.sex_inferred == "male") - 3).to_numpy()[:, None]
    following = rng.random((len(sheet), count)) < special.expit(leaning)
    fitted = fit(counts[sheet.index], sheet, "~ sex_inferred + depth")
    screen = fitted.scan(pd.DataFrame(following, sheet.index))
    yield null_row("lusc tumours", "that follow sex and depth", screen)
    few = sheet.sample(24, random_state=rng)
    screen = fit(counts[few.index], few, "~ 1").scan(carried(rng, few.index, np.full(count, 9)))
    yield null_row("24 of those", "true in about 9", screen)
    sites = pd.DataFrame({n: rng.permutation(sheet.site) for n in range(count)}, sheet.index)
    kind = f"shuffles of their {sheet.site.nunique()} uneven sites"
    yield null_row("lusc tumours", kind, fit(counts[sheet.index], sheet, "~ 1").scan(sites))


def donor_rows(rng, count=500):
    sheet = read("covid/samples.tsv")
    sheet = sheet[sheet.cell_type == sheet.cell_type.value_counts().idxmax()]
    counts, donors = read("covid/counts.tsv.gz")[sheet.index], sheet.donor.unique()
    variables = carried(rng, donors, np.full(count, 8)).loc[sheet.donor].set_axis(sheet.index)
    for groups, kind in (("donor", "of donors, with `groups`"), (None, "the same without")):
        yield null_row("covid", kind, fit(counts, sheet, "~ 1", groups=groups).scan(variables))


def positive_controls():
    """Beside ``analyze`` and, if it is installed, pysceptre."""
    counts, sheet, guides, targets = gasperini()
    pairs = read("gasperini/pairs.tsv").reset_index()
    screen = fit(counts, sheet, "~ batch").scan(guides, targets=targets, pairs=pairs)
    found, joined = (
        screen.pairs.set_index(["perturbation", "gene_id"]),
        guides.T.groupby(targets).any().T,
    )
    peer = scan_peers.has("pysceptre") and scan_peers.pysceptre(counts, sheet, joined, pairs)
    for gene, target, _ in pairs.query("kind == 'positive_control'").itertuples(index=False):
        own, with_guide = found.loc[target, gene], sheet.assign(guide=joined[target])
        options = {"resamples": 0, "progress": False}
        alone = jaxsig.analyze(counts, with_guide, "~ batch + guide", "guide", **options).table.loc[
            gene
        ]
        row = {"Target": target, "Cells": joined[target].sum()}
        row |= {"p": f"{own.pvalue:.0e}", "padj": f"{own.padj:.0e}"}
        for name, each in (("log2 fold change", own), ("By `analyze`", alone)):
            row[name] = f"{each.log2FoldChange:.2f} ± {each.lfcSE:.2f}"
        yield row | ({} if peer is False else {"pysceptre's p": f"{peer[target, gene]:.0e}"})


def peer_rows(rng):
    """pysceptre on guides that do nothing."""
    counts, sheet, guides, targets = gasperini()
    cases = {
        "random guides, in 20 to 200 cells": carried(rng, sheet.index, rng.uniform(20, 200, 150)),
        "non-targeting guides": guides.loc[:, targets == NON_TARGETING],
    }
    for kind, variables in cases.items():
        found = scan_peers.pysceptre(counts, sheet, variables.rename(columns=str))
        yield {
            "Data": "gasperini, by pysceptre",
            "Variables": f"{variables.shape[1]} {kind}",
        } | rates(found)


def targets_found():
    """In papalexi, as single cells and as the pseudobulks of a screen."""
    fitted, sheet, _ = papalexi()
    options = {"design": "~ replicate", "pseudobulk": ["guide", "replicate"], "progress": False}
    screens = {
        "Scan of the cells": fitted.scan("target", control=NON_TARGETING),
        "Screen of pseudobulks": jaxsig.analyze_screen(
            read("papalexi/counts.tsv.gz"),
            sheet,
            perturbation="target",
            control=NON_TARGETING,
            **options,
        ),
    }
    for name, screen in screens.items():
        own = screen.pairs.query("perturbation == gene_id and log2FoldChange < 0 and padj <= 0.05")
        yield {
            "Analysis": name,
            "Targets that fall, of 9": len(own),
            "Targets with a hit, of 25": np.sum(screen.table.hits > 0),
            "Active, of 25": np.sum(screen.table.global_padj <= 0.05),
        }


def simulated_rows(rng):
    counts, sheet = jaxsig.simulate.screen(0, perturbations=1, controls=60, genes=300)
    variables = cohort_variables(rng, sheet.index, 20)["normal"]
    yield null_row("simulated", "normal", fit(counts, sheet, "~ plate").scan(variables))


NULLS = {
    "cells": cells_rows,
    "one_guide": one_guide_rows,
    "cohort": cohort_rows,
    "donors": donor_rows,
}


def main():
    arguments = parser(__doc__)
    parts = [*NULLS, "peer", "power"]
    arguments.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments.add_argument("--seed", type=int, default=0)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    if options.quick or not has_data():
        return report("scans", list(simulated_rows(np.random.default_rng(options.seed))))
    nulls = NULLS | ({"peer": peer_rows} if scan_peers.has("pysceptre") else {})
    for name in filter(nulls.get, options.parts):
        report(f"scans_{name}", list(nulls[name](np.random.default_rng(options.seed))))
    if "power" in options.parts:
        report("scans_positive_controls", list(positive_controls()))
        report("scans_targets", list(targets_found()))


if __name__ == "__main__":
    main()
