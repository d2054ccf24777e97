"""AnnData, in memory, backed, lazy or in a file, through anndata's public interface."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.optional import optional

_RAW = ("raw", ".raw", "raw.X")


class Annotated(NamedTuple):
    """The labels of the samples and of the genes, and their matrix, which may be still unread."""

    obs: pd.DataFrame
    var: pd.DataFrame
    values: Any


def is_store(path: Path) -> bool:
    """Whether the path is an h5ad file or a Zarr folder."""
    marks = (path / name for name in ("zarr.json", ".zgroup"))
    return path.suffix.lower() in (".h5ad", ".zarr") or (
        path.is_dir() and any(map(Path.exists, marks))
    )


def _wants_raw(layer: str | None, layers: Any, has_main: bool, has_raw: bool, name: Any) -> bool:
    """Check that the matrix is there. A layer that is called raw comes before ``.raw``."""
    names = [each for each in layers if each is not None]
    if has_main if layer is None else layer in names:
        return False
    if layer in _RAW and has_raw:
        return True
    wanted = "main matrix X" if layer is None else f"layer {layer!r}"
    offered = listing(names + ["raw"] * has_raw) or "none"
    raise InputError(f"{name} has no {wanted}. Its layers are: {offered}.")


def _in_memory(labels: Any) -> pd.DataFrame:
    return labels if isinstance(labels, pd.DataFrame) else labels.to_memory()


def of_object(data: Any, layer: str | None, name: Any) -> Annotated:
    """What the object holds now, whatever its file held. ``data`` may be an AnnData's ``raw``."""
    if not hasattr(data, "obs"):
        _wants_raw(layer, (), True, False, name)
        return Annotated(pd.DataFrame(index=data.obs_names), _in_memory(data.var), data.X)
    main = data.X if layer is None else None
    if _wants_raw(layer, data.layers, main is not None, data.raw is not None, name):
        return of_object(data.raw, None, name)._replace(obs=_in_memory(data.obs))
    values = main if layer is None else data.layers[layer]
    return Annotated(_in_memory(data.obs), _in_memory(data.var), values)


def of_store(path: Path, layer: str | None) -> Annotated:
    """Read the labels, and find the matrix. A file from before anndata 0.7 is read whole."""
    anndata = optional("anndata", path)
    library = optional("zarr" if path.is_dir() else "h5py", path)
    try:
        root = library.open_group(str(path), mode="r") if path.is_dir() else library.File(path, "r")
        if "encoding-type" not in root["obs"].attrs:
            with warnings.catch_warnings(action="ignore"):  # of the file's age
                whole = anndata.read_zarr(path) if path.is_dir() else anndata.read_h5ad(path)
            return of_object(whole, layer, path)
        has_raw = hasattr(root.get("raw"), "keys")
        home = (
            root["raw"]
            if _wants_raw(layer, root.get("layers", ()), "X" in root, has_raw, path)
            else root
        )
        values = home["X"] if layer is None or home is not root else root["layers"][layer]
        values = values if hasattr(values, "dtype") else anndata.io.sparse_dataset(values)
        found = Annotated(
            anndata.io.read_elem(root["obs"]), anndata.io.read_elem(home["var"]), values
        )
        if tuple(values.shape) != (len(found.obs), len(found.var)):
            raise ValueError("its matrix and its labels differ in size")
    except InputError:
        raise
    except Exception as error:  # three libraries, each with errors of its own
        raise InputError(f"Cannot read {path} as AnnData: {error}") from None
    return found
