"""A Newton step as an optax transformation, and a loop that any optax optimiser can drive.

optax is slow to import, so each function imports it for itself.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxsig.numerics import linalg
from jaxsig.numerics.backend import Array
from jaxsig.numerics.elementary import log1p

if TYPE_CHECKING:
    import optax

_LONGEST_STEP = 2.0
MOST_STEPS = 5000  # room for the schedule of a first-order method


def arrow_step(
    objective: Callable[[Any], Array], params: Any, gradient: Any, log_scale: bool = False
) -> tuple[Array, Array]:
    """Newton's step for a pair (scalar, vector), from two products with the Hessian."""
    shared, own = params
    curvature = jax.linearize(jax.grad(lambda *pair: objective(pair), (0, 1)), shared, own)[1]
    corner, edge = curvature(jnp.ones_like(shared), jnp.zeros_like(own))
    diagonal = curvature(jnp.zeros_like(shared), jnp.ones_like(own))[1]
    # Where the objective is flat or concave, the floors give a downhill step of bounded length.
    tiny = jnp.finfo(own.dtype).tiny ** 0.5
    diagonal = jnp.maximum(jnp.abs(diagonal), jnp.abs(gradient[1]) / _LONGEST_STEP + tiny)
    slope = gradient[0] - linalg.total(edge * gradient[1] / diagonal)
    profile = corner - linalg.total(edge**2 / diagonal)
    step = -slope / jnp.maximum(jnp.abs(profile), jnp.abs(slope) / _LONGEST_STEP + tiny)
    alone = gradient[1] / diagonal
    if log_scale:
        alone = log1p(jnp.maximum(alone, jnp.expm1(-_LONGEST_STEP)))
    return step, -alone - edge * step / diagonal


def arrow_newton(*, log_scale: bool = False) -> "optax.GradientTransformationExtraArgs":
    """Newton's method with a line search, for objectives Σⱼ fⱼ(θ, zⱼ): that of ``truncated_mle``.

    The parameters are a pair, of the scalar θ and the vector z (p,). The Hessian is then an arrow,
    diagonal but for θ, and the exact step −H⁻¹g costs O(p). Steps are at most about 2 long, which
    suits logarithms. With ``log_scale``, each zⱼ takes the step that is exact for az + be⁻ᶻ, the
    form that a likelihood has in the logarithm of a variance.

    Returns:
        An optax transformation. As with ``optax.lbfgs``, its ``update`` takes the keywords
        ``value``, ``grad`` and ``value_fn``.

    Examples:
        >>> def loss(params):
        ...     return (params[0] - 1) ** 2 + jnp.sum((params[1] - params[0]) ** 2)
        >>> optimizer, params = inference.arrow_newton(), (jnp.zeros(()), jnp.ones(3))
        >>> value, grad = jax.value_and_grad(loss)(params)
        >>> state = optimizer.init(params)
        >>> step, _ = optimizer.update(grad, state, params, value=value, grad=grad, value_fn=loss)
        >>> print(f"{step[0]:.1f}")
        1.0
    """
    import optax

    def update(gradient: Any, state: Any, params: Any, *, value_fn: Callable, **_: Any) -> tuple:
        like: Any = jax.tree.structure(params)
        step = arrow_step(lambda pair: value_fn(like.unflatten(pair)), params, gradient, log_scale)
        return like.unflatten(step), state

    direction = optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)

    def search(params: Any) -> Any:
        """It tolerates the rounding of a long sum, which would hide the gain of the last steps."""
        rounding = 16 * float(jnp.finfo(params[1].dtype).eps) * params[1].size
        backtracking = optax.scale_by_backtracking_linesearch(
            30, decrease_factor=0.5, increase_factor=jnp.inf, atol=rounding
        )
        return optax.chain(direction, backtracking)

    return optax.GradientTransformationExtraArgs(
        lambda params: search(params).init(params),
        lambda updates, state, params, **extra: search(params).update(
            updates, state, params, **extra
        ),
    )


def minimize(
    objective: Callable[[Any], Array],
    start: Any,
    optimizer: "optax.GradientTransformation",
    *,
    finished: Callable[[Any, Any], Array],
    max_iter: Array | int,
) -> Any:
    """The parameters one step after ``finished(params, gradient)`` holds, or after the last."""
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def iterate(carry: tuple) -> tuple:
        params, state, _, iteration = carry
        value, grad = jax.value_and_grad(objective)(params)
        updates, following = optimizer.update(
            grad, state, params, value=value, grad=grad, value_fn=objective
        )
        # With x64 on, some of optax's states would widen float32, which a loop cannot carry.
        following = jax.tree.map(lambda new, old: new.astype(old.dtype), following, state)
        done = finished(params, grad) | ~jnp.isfinite(value)
        return optax.apply_updates(params, updates), following, done, iteration + 1

    first = start, jax.tree.map(jnp.asarray, optimizer.init(start)), jnp.array(False), 0
    return lax.while_loop(lambda carry: ~carry[2] & (carry[3] < max_iter), iterate, first)[0]
