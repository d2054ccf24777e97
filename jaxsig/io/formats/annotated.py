"""AnnData, in memory, backed, lazy or in a file, through anndata's public interface."""

import functools
import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.optional import optional

_RAW = ("raw", ".raw", "raw.X")

# As tximport, pytximport, tximeta and DESeq2 name them.
_LENGTH = re.compile(r"(avg_?tx|eff(ective)?|gene|tx|transcript)?[_.]?lengths?", re.IGNORECASE)
_ABUNDANCE = re.compile(r"abundances?|tpm", re.IGNORECASE)
_SCALING = ("counts_from_abundance", "countsFromAbundance")


class Lengths(NamedTuple):
    """Each gene's length in each sample, and what tells whether the counts still depend on it."""

    place: str  # such as obsm['length']
    values: Any
    abundance: Any  # or None
    scaling: str | None  # how the counts were made from the abundances, if they were


class Annotated(NamedTuple):
    """The labels of the samples and of the genes, and their matrix, which may be still unread."""

    obs: pd.DataFrame
    var: pd.DataFrame
    values: Any
    lengths: Lengths | None = None


def _find_lengths(group: Callable[[str], Any], read: Callable[[str, Any], Any]) -> Lengths | None:
    """``group`` gives the mapping of a name such as obsm, and ``read`` one of its entries."""

    def find(pattern: re.Pattern) -> tuple[str, Any]:
        for home in ("layers", "obsm", "varm"):
            for key in filter(pattern.fullmatch, map(str, group(home))):
                values = read(home, group(home)[key])
                return f"{home}[{key!r}]", values.T if home == "varm" else values
        return "", None

    place, values = find(_LENGTH)
    if values is None:
        return None
    said = [str(read("uns", group("uns")[key])) for key in _SCALING if key in group("uns")]
    scaling = next((each for each in said if "tpm" in each.lower()), None)
    return Lengths(place, values, find(_ABUNDANCE)[1], scaling)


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
    lengths = _find_lengths(lambda home: getattr(data, home), lambda _, entry: entry)
    if _wants_raw(layer, data.layers, main is not None, data.raw is not None, name):
        return of_object(data.raw, None, name)._replace(obs=_in_memory(data.obs), lengths=lengths)
    values = main if layer is None else data.layers[layer]
    return Annotated(_in_memory(data.obs), _in_memory(data.var), values, lengths)


def _opened(path: Path) -> Any:
    library = optional("zarr" if path.is_dir() else "h5py", path)
    return library.open_group(str(path), mode="r") if path.is_dir() else library.File(path, "r")


def of_store(path: Path, layer: str | None) -> Annotated:
    """Read the labels, and find the matrix. A file from before anndata 0.7 is read whole."""
    anndata = optional("anndata", path)
    try:
        root = _opened(path)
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

        def read(group: str, entry: Any) -> Any:
            if group != "layers":
                return anndata.io.read_elem(entry)
            return entry if hasattr(entry, "dtype") else anndata.io.sparse_dataset(entry)

        main = layer is None or home is not root
        values = read("layers", home["X"] if main else root["layers"][layer])
        lengths = _find_lengths(lambda group: root.get(group, {}), read)
        found = Annotated(read("obs", root["obs"]), read("var", home["var"]), values, lengths)
        if tuple(values.shape) != (len(found.obs), len(found.var)):
            raise ValueError("its matrix and its labels differ in size")
    except InputError:
        raise
    except Exception as error:  # three libraries, each with errors of its own
        raise InputError(f"Cannot read {path} as AnnData: {error}") from None
    return found


def obsm_of(source: Any) -> dict[str, Callable[[], tuple[pd.Index, Any]]]:
    """For each entry of an AnnData's ``obsm``, a function that gives the samples' names and it."""
    if hasattr(source, "obs_names"):
        held = getattr(source, "obsm", {})
        return {key: functools.partial(_entry, source.obs_names, held, key) for key in held}
    anndata, path = optional("anndata", source), Path(source)
    root = _opened(path)

    def read(key: str) -> tuple[pd.Index, Any]:
        try:
            return anndata.io.read_elem(root["obs"]).index, anndata.io.read_elem(root["obsm"][key])
        except Exception as error:  # three libraries, each with errors of its own
            raise InputError(f"Cannot read obsm[{key!r}] of {path}: {error}") from None

    return {key: functools.partial(read, key) for key in getattr(root.get("obsm"), "keys", list)()}


def _entry(names: pd.Index, held: Any, key: str) -> tuple[pd.Index, Any]:
    return names, held[key]


def storable(frame: pd.DataFrame) -> pd.DataFrame:
    """With other names for the columns that HDF5 and Zarr cannot keep under their own."""
    taken, names = {"", ".", "..", "_index", str(frame.index.name)}, []
    for column in frame.columns:
        name = str(column).replace("/", "_")
        while name in taken or (name != column and name in frame):
            name += "_"
        taken.add(name)
        names.append(name)
    return frame.set_axis(names, axis=1)


def h5ad_bytes(data: Any, name: str) -> memoryview:
    """The file's content. HDF5 does not survive a failed write, so it writes to memory."""
    anndata, h5py, memory = optional("anndata", name), optional("h5py", name), io.BytesIO()
    packing = {"compression": "gzip", "compression_opts": 1}
    try:
        data.strings_to_categoricals()
        with h5py.File(memory, "w") as file:
            anndata.io.write_elem(file, "/", data, dataset_kwargs=packing)
    except Exception as error:  # two libraries, each with errors of its own
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"Cannot write {name}: {reason}. Nothing was replaced.") from None
    return memory.getbuffer()
