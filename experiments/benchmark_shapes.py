"""jaxsig against itself: tall tables, donors, larger screens, and the share of the host."""

import functools
import warnings

import numpy as np

import jaxsig
from experiments import speed_cases
from experiments.benchmark_worker import DESIGN, TEST, jaxsig_analysis
from experiments.common import has_data, seconds
from experiments.host_share import host_share
from experiments.scale import simulate


def _screen(perturbations, genes, device):
    data = jaxsig.simulate.screen(0, perturbations=perturbations, genes=genes)
    options = {"perturbation": "target", "control": "control", "progress": False, "device": device}
    return functools.partial(jaxsig.analyze_screen, *data, **options)


def _contests(options):
    """The names of two analyses, and the analyses."""

    def run(table, **more):
        return functools.partial(jaxsig_analysis, *table, device=options.device, **more)

    def tall_and_wide(name, tall, samples):
        genes = tall.counts.size // samples
        wide = speed_cases.simulated(genes, samples, 5)
        names = "{}, {:,} × {:,}".format(name, *tall.counts.shape), f"{genes:,} × {samples}"
        yield *names, run(tall), run(wide)
        yield "Its table alone", names[1], run(tall, resamples=0), run(wide, resamples=0)

    if options.quick:
        yield from tall_and_wide("Simulated", speed_cases.simulated(100, 300, 5), 100)
        return
    yield from tall_and_wide("Simulated", speed_cases.simulated(300, 20000, 5), 500)
    if has_data():
        yield from tall_and_wide("gasperini", speed_cases.gasperini(), 500)
        counts, sheet = speed_cases.covid()
        sums = counts.T.groupby(sheet.donor).sum().T, sheet.groupby("donor").first()
        mixed = run((counts, sheet[["severity"]]), groups=sheet.donor)
        yield "covid, with `groups`", "its donors' sums", mixed, run(sums)
    screens = (_screen(size, 8000, options.device) for size in (2000, 200))
    yield "A screen of 2,000 perturbations", "200", *screens


def pairs(options):
    """Warm, taking turns. The first round compiles."""
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    for first, second, *runs in _contests(options):
        times = [[seconds(run, runs=1) for run in runs] for _ in range(options.rounds + 1)]
        own, other = np.median(times[1:], axis=0)
        row = {"Analysis": first, "Seconds": f"{own:.1f}", "Against": second}
        yield row | {"Its seconds": f"{other:.2f}", "Ratio": f"{own / other:.1f}"}


def host_shares(options):
    """For a large experiment, a large screen and a real cohort."""
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    shrink, device = 30 if options.quick else 1, options.device
    data = simulate(60000 // shrink // 300 * 300, 2000 // shrink)
    runs = {
        f"{data.n_vars:,} genes × {data.n_obs:,} samples": lambda: jaxsig.analyze(
            data, design=DESIGN, test=TEST, progress=False, device=device
        ),
        f"A screen of {1000 // shrink:,} perturbations": _screen(
            1000 // shrink, 8000 // shrink, device
        ),
    }
    if has_data() and not options.quick:
        runs["lusc"] = functools.partial(jaxsig_analysis, *speed_cases.lusc(), device=device)
    for name, run in runs.items():
        total, share = host_share(run)
        yield {"Analysis": name, "Seconds": f"{total:.1f}", "On the host": f"{share:.0%}"}
