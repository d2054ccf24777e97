"""Error rates and power of ``analyze`` on mock comparisons, beside published methods and peers.

Each case and repetition is kept in the output folder as it ends, so an interrupted study goes on
where it stopped. Delete ``calibration/`` there after changing the code.
"""

import functools
import json
import warnings

import numpy as np
import pandas as pd

import jaxsig
from experiments.cases import CASES, draw, score
from experiments.common import has_data, output, parser, report
from experiments.r_peers import adjusted_pvalues
from jaxsig import inference
from jaxsig.numerics.tails import chi2_isf
from jaxsig.workflow.runtime.devices import in_float64

# The number of signals, and their size in standard errors of the case's median gene (None is
# two-fold). Sizing them so keeps the global test's power away from 1 in most cases.
SCENARIOS = {
    "null": (0, None),
    "spiked": (300, None),
    "3 strong": (3, 6.0),
    "1,200 faint": (1200, 1.5),
}
PEERS = {"edgeR": 10, "voom": 20, "DESeq2": 5}


@functools.cache
def median_error(case):
    """On the scale of the link."""
    table = pd.concat(draw(case, n, 0).analyze(resamples=0).table for n in range(5))
    return table.lfcSE.median() * np.log(2) if "lfcSE" in table else table.se.median()


@in_float64
def published_list(log10_pvalue, df):
    """Padded to one length, so that it compiles once."""
    logs = np.pad(log10_pvalue * np.log(10), (0, 18000 - len(log10_pvalue)), constant_values=np.nan)
    return inference.step_down(chi2_isf(logs, df), df).selected[: len(log10_pvalue)]


def repetition(case, scenario, number):
    signals, size = SCENARIOS[scenario]
    mock = draw(case, number, signals, 2.0 if size is None else np.exp(size * median_error(case)))
    result = mock.analyze(seed=number)
    table, test = result.table, result.summary["global_test"]
    record = {
        "calibrated": test["pvalue"] <= 0.05,
        "largest": test["largest_score_pvalue"] <= 0.05,
        "published": test["published"]["pvalue"] <= 0.05,
    }
    lists = {"selected": table.selected, "BH": table.padj <= 0.05}
    if scenario == "spiked":
        lists["step-down"] = published_list(
            table.log10_pvalue.to_numpy(), result.summary["comparison"]["df"]
        )
    for name, chosen in lists.items():
        record[f"{name} fdp"], record[f"{name} power"] = score(chosen, mock.signal)
    return record


def records(case, scenario, repetitions):
    output("calibration").mkdir(exist_ok=True)
    path = output("calibration") / f"{case}, {scenario}.jsonl"
    done = len(path.read_text().splitlines()) if path.exists() else 0
    with path.open("a", buffering=1) as file:
        for number in range(done, repetitions):
            print(json.dumps(repetition(case, scenario, number)), file=file)
    return pd.read_json(path, lines=True)[:repetitions]


def percent(values):
    return f"{100 * np.mean(values):.1f}"


def summarize(case, found):
    null, spiked = found["null"], found["spiked"]
    sized = {name: each for name, each in found.items() if SCENARIOS[name][1]}
    size = {"Size": percent(null.calibrated), "Size, published": percent(null.published)}
    power = {
        name: f"{100 * each.calibrated.mean():.0f} / {100 * each.largest.mean():.0f}"
        for name, each in sized.items()
    }
    lists = {
        name: f"{percent(spiked[f'{name} fdp'] > 0.1)} / {spiked[f'{name} power'].mean():.2f}"
        for name in ("selected", "BH", "step-down")
    }
    lists["Power over BH's"] = f"{spiked['selected power'].mean() / spiked['BH power'].mean():.2f}"
    for name, each in {"No signals": null, **sized}.items():
        lists[name] = percent(each["selected fdp"] > 0.1)
    return {"Case": case, **size, **power}, {"Case": case, **lists}


def peers(case):
    """Any hit with no signals; then P(FDP > 0.1), FDR and power with 300."""
    row = {"Case": case}
    for method, repetitions in PEERS.items():
        null, spiked = (
            [draw(case, n, signals) for n in range(repetitions)] for signals in (0, 300)
        )
        hit = [np.any(p <= 0.05) for p in adjusted_pvalues(method, null)]
        lists = zip(adjusted_pvalues(method, spiked), spiked, strict=True)
        fdp, power = np.transpose([score(p <= 0.05, mock.signal) for p, mock in lists])
        rates = f"{100 * np.mean(hit):.0f} / {100 * np.mean(fdp > 0.1):.0f}"
        row[method] = f"{rates} / {fdp.mean():.2f} / {power.mean():.2f}"
    return row


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--repetitions", type=int, default=300)
    arguments.add_argument("--cases", nargs="+", choices=CASES, metavar="CASE", default=list(CASES))
    arguments.add_argument("--no-peers", action="store_true", help="skip the R packages")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    cases, repetitions = options.cases, options.repetitions
    if options.quick:
        cases, repetitions = ["Gaussian 6 v 6", *["yeast 3 v 3"] * has_data()], 2
    rows = [
        summarize(case, {name: records(case, name, repetitions) for name in SCENARIOS})
        for case in cases
    ]
    report("calibration_global_test", [row for row, _ in rows])
    report("calibration_lists", [row for _, row in rows])
    if not (options.quick or options.no_peers):
        counts = [case for case in cases if not case.startswith(("binomial", "Gaussian"))]
        report("calibration_peers", [peers(case) for case in counts])


if __name__ == "__main__":
    main()
