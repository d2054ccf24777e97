import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from jaxsig import inference, models, simulate

ADAM = optax.adam(optax.warmup_cosine_decay_schedule(0, 0.05, 20, 1500))
OPTIMIZERS = pytest.mark.parametrize(
    ("optimizer", "tolerance"), [(optax.lbfgs(), 1e-3), (ADAM, 1e-2)], ids=["lbfgs", "adam"]
)


def effects(tau):
    data = simulate.strong_signals(jax.random.key(1), tau=tau, responses=1500)
    return models.one_sample_t(data.x)[:3]


@OPTIMIZERS
def test_optax_reaches_the_truncated_mle_and_its_gradient(optimizer, tolerance):
    def with_gradient(optimizer):
        def tau2(*arguments):
            found = inference.truncated_mle(*arguments, optimizer=optimizer)
            return found.tau2, found.converged

        return jax.jit(jax.value_and_grad(tau2, has_aux=True))

    default, other = with_gradient(None), with_gradient(optimizer)
    effect, variance, df = effects(0.0)
    for arguments in (effects(0.3), effects(1.0), (effect, 4 * variance, df)):
        ((expected, _), slopes), ((found, converged), gradient) = (
            default(*arguments),
            other(*arguments),
        )
        assert converged
        assert_allclose(found, expected, rtol=tolerance)
        assert np.linalg.norm(gradient - slopes) <= 3 * tolerance * np.linalg.norm(slopes)


@OPTIMIZERS
def test_optax_reaches_the_tail_mixture(optimizer, tolerance):
    logs = jnp.log(simulate.tail_mixture(jax.random.key(0), 1000, q=0.5, gamma1=4.0).pvalues)

    def gamma1(logs, optimizer):
        fit = inference.fit_tail_mixture(logs, 1.0, gamma0=1.0, log=True, optimizer=optimizer)
        return fit.gamma1, fit

    (slopes, expected), (gradient, found) = (
        jax.grad(gamma1, has_aux=True)(logs, each) for each in (None, optimizer)
    )
    assert found.converged and found.identified
    assert_allclose(found[:3], expected[:3], rtol=tolerance)
    assert_allclose(gradient, slopes, atol=tolerance * np.abs(slopes).max())


def test_an_optimizer_that_stops_short_has_not_converged():
    crawl = {"optimizer": optax.sgd(1e-7), "max_iter": 50}
    assert not inference.truncated_mle(*effects(0.3), **crawl).converged
    pvalues = simulate.tail_mixture(jax.random.key(0), 1000, q=0.5, gamma1=4.0).pvalues
    assert not inference.fit_tail_mixture(pvalues, 1.0, **crawl).converged


def test_arrow_newton_serves_another_objective(rng):
    y = rng.poisson(5, 20)

    def loss(params):  # the mode of a Poisson model with random intercepts
        return jnp.sum(jnp.exp(params[1]) - y * params[1] + (params[1] - params[0]) ** 2)

    optimizer = optax.chain(inference.arrow_newton(), optax.identity())

    def step(carry, _):
        params, state = carry
        value, grad = jax.value_and_grad(loss)(params)
        updates, state = optimizer.update(
            grad, state, params, value=value, grad=grad, value_fn=loss
        )
        return (optax.apply_updates(params, updates), state), None

    start = jnp.zeros(()), jnp.zeros(20)
    (found, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), length=8)
    flat = jax.jit(jax.value_and_grad(lambda x: loss((x[0], x[1:]))))
    assert_allclose(np.r_[found], optimize.minimize(flat, np.zeros(21), jac=True).x, atol=1e-4)
