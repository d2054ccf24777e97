"""Find signals in experiments with many genes and few samples.

Names are imported on first use, so that ``jaxsig --help`` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsig._version import __version__
from jaxsig.errors import AnalysisWarning, InputError

if TYPE_CHECKING:
    from jaxsig import inference, models, simulate
    from jaxsig.api import analyze, analyze_pvalues
    from jaxsig.result import Result, load

__all__ = [
    "AnalysisWarning",
    "InputError",
    "Result",
    "__version__",
    "analyze",
    "analyze_pvalues",
    "inference",
    "load",
    "models",
    "simulate",
]

_HOMES = {"analyze": "api", "analyze_pvalues": "api", "Result": "result", "load": "result"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxsig' has no attribute {name!r}")
    module = importlib.import_module(f"jaxsig.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
