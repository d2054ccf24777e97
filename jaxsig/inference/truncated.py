"""τ² by maximum likelihood on the central effects."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import erf

from jaxsig.inference.strong import StrongEffects, central_range, strong_pvalue, usable
from jaxsig.numerics import linalg
from jaxsig.numerics.backend import Array, Numeric, compiled
from jaxsig.numerics.elementary import log, log1p
from jaxsig.numerics.implicit import implicit_root

_MAX_ITER = 100
_LONGEST_STEP = 2.0
_FLAT = 1e6  # τ²/δ₀², beyond which rounding can pass for a maximum


class _Data(NamedTuple):
    """In units of δ₀, so that nothing depends on the data's own."""

    squares: Array
    variance: Array
    df: Array
    inside: Array
    knee: Array  # τ² = knee · (eᵘ − 1) is linear in u near zero and logarithmic beyond


class _Params(NamedTuple):
    u: Array
    log_ratio: Array  # (p,), log σ²/σ̂²


def _terms(params: _Params, data: _Data) -> Array:
    """Each response's part of equation 10."""
    total = data.knee * jnp.expm1(params.u) + data.variance * jnp.exp(params.log_ratio)
    root = jnp.sqrt(total)
    of_effect = log(erf(0.5**0.5 / root) * root) + data.squares / (2 * total)
    of_variance = data.df / 2 * (params.log_ratio + jnp.exp(-params.log_ratio) - 1)
    return data.inside * (of_effect + of_variance)


def _objective(params: _Params, data: _Data) -> Array:
    return linalg.total(_terms(params, data))


def _newton_step(params: _Params, gradient: _Params, data: _Data) -> _Params:
    """The Hessian is an arrow, diagonal but for τ², so the exact step costs O(p)."""
    ones, zeros = jnp.ones_like(params.log_ratio), jnp.zeros_like(params.log_ratio)
    separate = _Params(params.u * ones, params.log_ratio)

    def curvature(direction: _Params) -> _Params:
        slopes = jax.grad(lambda params: _objective(params, data))
        return jax.jvp(slopes, (separate,), (direction,))[1]

    corner, edge = curvature(_Params(ones, zeros))
    diagonal = jnp.maximum(curvature(_Params(zeros, ones)).log_ratio, data.df / 20)
    slope = gradient.u - linalg.total(edge * gradient.log_ratio / diagonal)
    profile = linalg.total(corner - edge**2 / diagonal)
    u = -slope / jnp.maximum(profile, jnp.abs(slope) / _LONGEST_STEP + 1e-30)
    u = jnp.maximum(u, -params.u)  # τ² ≥ 0
    # A variance's own term is close to a·r + b·exp(−r), for which this step is exact.
    own = -log1p(jnp.maximum(gradient.log_ratio / diagonal, jnp.expm1(-_LONGEST_STEP)))
    return _Params(u, own - edge * u / diagonal)


def _minimize(start: _Params, data: _Data) -> tuple[_Params, Array]:
    import optax  # slow to import, and only needed here

    def value_fn(params: _Params) -> Array:
        return _objective(params, data)

    eps = jnp.finfo(start.u.dtype).eps
    optimizer = optax.chain(
        optax.stateless(lambda gradient, params: _newton_step(params, gradient, data)),
        optax.scale_by_backtracking_linesearch(
            30, decrease_factor=0.5, increase_factor=jnp.inf, atol=16 * eps * len(data.df)
        ),
    )

    def iterate(carry: tuple) -> tuple:
        params, state, _, iteration = carry
        value, grad = jax.value_and_grad(value_fn)(params)
        updates, state = optimizer.update(
            grad, state, params, value=value, grad=grad, value_fn=value_fn
        )
        # Newton's decrement, from the full step: a short line search is not convergence.
        decrement = -optax.tree.vdot(grad, updates) / state[1].learning_rate
        settled = (decrement < eps**0.6) & (jnp.abs(updates.u) < 0.01)
        return optax.apply_updates(params, updates), state, settled, iteration + 1

    first: Any = (start, optimizer.init(start), jnp.array(False), 0)
    params, _, converged, _ = lax.while_loop(lambda c: ~c[2] & (c[3] < _MAX_ITER), iterate, first)
    return params, converged


def _variance_equations(log_ratio: Array, inputs: tuple[Array, _Data]) -> Array:
    u, data = inputs
    return jax.grad(_objective)(_Params(u, log_ratio[0]), data).log_ratio[None]


def _profile_equation(u: Array, inputs: tuple[Array, _Data]) -> Array:
    log_ratio, data = inputs
    free = data.inside[None] > 0
    log_ratio = implicit_root(_variance_equations, log_ratio[None], free, (u[0, 0], data))[0]
    return jax.grad(_objective)(_Params(u[0, 0], log_ratio), data).u.reshape(1, 1)


@compiled()
def truncated_mle(
    effect: Array,
    variance: Array,
    df: Numeric,
    *,
    leave_out: Numeric = 0.2,
    mask: Array | None = None,
) -> StrongEffects:
    """Maximise the likelihood of the effects (p,) within ±δ₀ over τ² ≥ 0 and each true variance.

    −ℓ = Σ log H + ½ log v + x²/(2v) + (df/2)(log σ² + σ̂²/σ²), where v = τ² + σ² and H is the
    probability of |x| ≤ δ₀. δ₀ leaves out the share ``leave_out``. Derivatives are implicit; at
    τ² = 0 they are zero. Central effects that are flatter than uniform have no maximum, and
    ``converged`` is then false.

    References:
        Guan, Chen and Wong (2020), appendix C.
    """
    x, s2, dof, valid = usable(effect, variance, df, mask)
    reach = central_range(x, valid, leave_out)
    inside = valid & (jnp.abs(x) <= reach) & (s2 > 0) & (reach > 0)
    reach, size = jnp.where(reach > 0, reach, 1), jnp.maximum(inside.sum(), 1)
    squares, s2 = (jnp.where(inside, each / reach**2, 1) for each in (x**2, s2))
    knee = lax.stop_gradient(jnp.exp(jnp.log(s2).sum() / size) / 10)
    data = _Data(squares, s2, jnp.minimum(dof, 1e4), inside.astype(x.dtype), knee)

    fixed = lax.stop_gradient(data)
    # Start above zero: there, one tiny variance makes a wall that Newton is slow to climb down.
    guess = 2 * jnp.sum(jnp.maximum(fixed.squares - fixed.variance, 0)) / size
    params, converged = _minimize(_Params(jnp.log1p(guess / knee), jnp.zeros_like(x)), fixed)
    converged &= inside.any() & (knee * jnp.expm1(params.u) < _FLAT)
    free = (converged & (params.u > 0)).reshape(1, 1)
    u = implicit_root(_profile_equation, params.u.reshape(1, 1), free, (params.log_ratio, data))
    tau2 = jnp.where(inside.any(), knee * jnp.expm1(u[0, 0]) * reach**2, jnp.nan)
    return StrongEffects(tau2, strong_pvalue(effect, variance, df, tau2, mask=mask), converged)
