"""Bisection, for criteria that switch once."""

from collections.abc import Callable

from jaxsig.numerics.backend import Array, namespace, repeat


def first_true(holds: Callable[[Array], Array], low: Array, high: Array, steps: int = 64) -> Array:
    """The least x in [low, high] at which ``holds``, elementwise; it must hold from there on."""
    xp = namespace()

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        inside = holds(middle)
        return xp.where(inside, low, middle), xp.where(inside, middle, high)

    return xp.where(holds(low), low, repeat(steps, halve, (low, high))[1])
