import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import models, simulate

KEY = jax.random.key(0)


@pytest.mark.parametrize("generator", [simulate.two_groups, simulate.latin_square])
@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_glm_generators_have_the_stated_effect(generator, family):
    data = generator(KEY, family, responses=1000, signals=500, strength=0.4)
    fit = models.fit_glm(data.y, data.design, family, trials=data.trials, dispersion=0.15)
    effect = (fit.coef @ data.contrast.T).mean(axis=1)
    expected = [np.sqrt(0.8 * np.log(1000) / len(data.y)), 0]
    assert_allclose(
        np.abs([effect[data.signal].mean(), effect[~data.signal].mean()]), expected, atol=0.04
    )


def test_bootstrap_takes_out_the_bias_of_the_dispersion(rng):
    design = np.eye(2)[np.arange(20) % 2]
    y = rng.negative_binomial(4, 4 / 54, (20, 400)).astype(float)
    y[:, 0], y[:, 1] = 50, 0
    own = models.fit_glm(y, design, "negative_binomial").dispersion[2:]
    corrected = models.bootstrap_dispersion(KEY, y, design, resamples=20)
    expected = [plain.bootstrap_phi(rng, column, 20) for column in y.T[2:]]
    assert abs(np.median(1 / corrected[2:] / np.array(expected)) - 1) < 0.03
    assert abs(np.mean(1 / corrected[2:]) - 4) < abs(np.mean(1 / own) - 4) / 2
    assert 0.2 < corrected[0] < 0.4 and np.isnan(corrected[1])


def test_hidden_markov_chain():
    signal = np.asarray(simulate.hidden_markov(KEY, 50000, enter=0.05, leave=0.2))
    rates = [signal.mean(), signal[1:][~signal[:-1]].mean(), signal[1:][signal[:-1]].mean()]
    assert_allclose(rates, [0.2, 0.05, 0.8], atol=0.015)


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        ("t4", stats.t(4)),
        ("t10", stats.t(10)),
        ("exponential", stats.expon(-1)),
        ("laplace", stats.laplace(0, 0.5**0.5)),
    ],
)
def test_error_laws(errors, law):
    data = simulate.shifted_means(KEY, np.arange(2000) < 500, samples=5, errors=errors)
    assert stats.kstest(np.ravel(data.x - data.mean), law.cdf).pvalue > 0.01
    assert stats.kstest(np.abs(data.mean[:500]), "uniform", (0.1, 0.4)).pvalue > 0.01


def test_mock_split_and_spike(rng):
    counts = rng.poisson(1000, (12, 200))
    mock = simulate.mock_split(1, counts, (3, 5))
    assert len(np.unique(mock.counts, axis=0)) == 8 and np.bincount(mock.group).tolist() == [3, 5]
    spiked = simulate.spike(1, mock.counts, mock.group, signals=40, fold=4)
    change = np.log2(spiked.counts[:3].mean(axis=0) / spiked.counts[3:].mean(axis=0))
    assert_allclose(np.abs(change), 2 * spiked.signal, atol=0.25)
    assert np.array_equal(spiked.counts[:, ~spiked.signal], mock.counts[:, ~spiked.signal])
