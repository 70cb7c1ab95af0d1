"""Finding RDMs, and the labels that belong to them, among a file's variables."""

from collections.abc import Iterator

import numpy as np

from .._utils.checks import Array, listing
from .._utils.log import logger, warn
from .._utils.names import as_name
from ..results._pairs import is_mirrored
from ._find_rdms import Found, NoRDMError, in_array
from ._variables import CONDITIONS

_TIMES = ("times", "time")
_LATEST = 30.0  # seconds; later times are more likely milliseconds


def flatten(variables: dict[str, object]) -> dict[str, Array]:
    """Give each array in a file's structs and cells a path, such as "data/times"."""
    # MATLAB's "save -struct" makes the fields of a struct the variables of a file.
    one_struct = {"RDM", "name"} <= set(variables) <= {"RDM", "name", "color"}
    return dict(
        _in_toolbox_struct("", variables) if one_struct else _fields("", variables)
    )


def _fields(path: str, struct: dict[str, object]) -> Iterator[tuple[str, Array]]:
    for key in sorted(struct, key=str):
        yield from _leaves(f"{path}/{key}" if path else str(key), struct[key])


def _leaves(path: str, value: object) -> Iterator[tuple[str, Array]]:
    if isinstance(value, dict):
        if "RDM" in value and ("name" in value or isinstance(value["RDM"], list)):
            yield from _in_toolbox_struct(path, value)
        else:
            yield from _fields(path, value)
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, item in enumerate(value, start=1):
            yield from _leaves(f"{path}/{number}", item)
    else:
        yield path, np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _in_toolbox_struct(
    path: str, struct: dict[str, object]
) -> Iterator[tuple[str, Array]]:
    """Name each matrix of the RSA toolbox's struct array by its field ``name``."""
    several = isinstance(struct["RDM"], list)
    matrices = struct["RDM"] if isinstance(struct["RDM"], list) else [struct["RDM"]]
    given = struct.get("name") if several else [struct.get("name")]
    if not isinstance(given, list) or len(given) != len(matrices):
        given = [None] * len(matrices)
    titles = [x.strip() if isinstance(x, str) else "" for x in given]
    paths = [
        f"{path}/{title}"
        if title and titles.count(title) == 1
        else f"{path}/{f'{title} {number}'.strip()}"
        for number, title in enumerate(titles, start=1)
    ]
    for own, matrix in zip(paths, matrices, strict=True):
        yield from _leaves(own, matrix)
    for key in sorted(set(struct) - {"RDM", "name", "color"}):
        field = struct[key]
        if not (several and isinstance(field, list) and len(field) == len(paths)):
            yield from _leaves(f"{path}/{key}", field)
        elif key.lower() in CONDITIONS + _TIMES:
            if all(map(np.isscalar, field)):  # a cell of names beside a cell of RDMs
                yield from _leaves(f"{path}/{key}", field)
                continue
            for own, labels in zip(paths, field, strict=True):
                yield from _leaves(f"{own}/{key}", labels)


def find_variable(
    arrays: dict[str, Array], name: str, argument: str, file: str
) -> Array:
    """Get the vector that ``argument=name`` stands for, such as "data.times"."""
    ending = "/" + name.replace(".", "/")
    paths = [path for path in arrays if f"/{path}".endswith((ending, f"/{name}"))]
    paths = [path for path in paths if f"/{path}" == ending] or paths
    if len(paths) != 1:
        vectors = [path for path, x in arrays.items() if np.squeeze(x).ndim == 1]
        raise ValueError(
            f"{argument}={name!r} must name one variable of {file}. Choose from "
            f"{listing(paths or vectors) or 'none'}, or pass the values."
        )
    return arrays[paths[0]].ravel()


def as_conditions(values: Array) -> list[str]:
    """Write labels as names, without the blanks that pad MATLAB's rows of text."""
    return [as_name(x).strip() for x in values.ravel()]


def as_times(values: Array, where: str) -> Array:
    """Check that a variable holds seconds."""
    if values.dtype.kind not in "iuf" or not values.size:
        raise ValueError(
            f"The times of {where} are no numbers. Give times= in seconds."
        )
    if abs(values.astype(float)).max() > _LATEST:
        raise ValueError(
            f"The times of {where} run from {values.min():g} to {values.max():g}, "
            "which may be milliseconds. Give times= in seconds."
        )
    return values.ravel()


def in_variables(
    arrays: dict[str, Array],
    file: str,
    *,
    key: str | None,
    conditions: list[str] | None,
    by_rows: bool,
    want_times: bool,
) -> dict[str, Found]:
    """Find the RDMs among a file's arrays, with the labels that belong to them."""
    labels = {
        path: x
        for path, x in arrays.items()
        if x.dtype.kind in "SU" or _last(path) in CONDITIONS + _TIMES
    }
    numeric = {
        path: x
        for path, x in arrays.items()
        if x.dtype.kind in "biuf"
        and x.ndim
        and (path not in labels or len(arrays) == 1)
    }
    if key is not None:
        numeric = _under_key(numeric, key, file)
    n = None if conditions is None else len(conditions)
    sizes = {len(set(as_conditions(x))) for x in _called(labels, CONDITIONS)}
    if len(sizes) == 1:
        n = max(n or 0, sizes.pop())  # the conditions asked for may be only some
    # Beside a square matrix, a vector is more likely times or a colour than an RDM.
    square = {p: x for p, x in numeric.items() if _has_square(x) or _last(p) == "rdm"}
    candidates = square or numeric
    found = {}
    for path, values in candidates.items():
        try:
            where = file if len(arrays) == 1 else f"{path!r} in {file}"
            found[path] = in_array(values, where, n, by_rows)
        except NoRDMError:
            if len(candidates) == 1:
                raise
    if not found:
        raise ValueError(
            f"There is no RDM in {file}, which holds {listing(arrays) or 'nothing'}. "
            "Check that it is the right file."
        )
    if key is None:
        found = _beside_rdm(found)
    if skipped := [path for path in numeric if path not in found]:
        logger.info(f"Not taken as RDMs in {file}: {listing(skipped)}.")
    for path, item in found.items():
        _add_labels(item, path, labels, len(found) == 1, want_times)
        own = set(item.conditions or ())
        if _last(path) == "rdm" and len(own) == n and own.isdisjoint(conditions or own):
            item.conditions = None  # the caller names them anew
        if item.conditions is None and conditions is None:
            _suggest_labels(item, labels)
    return found


def _last(path: str) -> str:
    return path.rpartition("/")[2].lower()


def _under_key(numeric: dict[str, Array], key: str, file: str) -> dict[str, Array]:
    if key in numeric:
        return {key: numeric[key]}
    for part in (key, key.replace(".", "/")):
        if chosen := {p: x for p, x in numeric.items() if f"/{part}/" in f"/{p}/"}:
            return chosen
    raise ValueError(
        f"There are no numbers under key={key!r} in {file}, only under "
        f"{listing(numeric)}."
    )


def _beside_rdm(found: dict[str, Found]) -> dict[str, Found]:
    """Where a variable is called RDM, keep only the others that are like it."""
    called = [item for path, item in found.items() if _last(path) == "rdm"]

    def is_like(item: Found) -> bool:
        same_shape = any(item.values.shape == x.values.shape for x in called)
        return (
            same_shape
            and len(item.values) == 1
            and (item.values.ndim == 2 or is_mirrored(item.values))
        )

    if not called:
        return found
    return {p: x for p, x in found.items() if "rdm" in _last(p) or is_like(x)}


def _has_square(values: Array) -> bool:
    shape = np.squeeze(values).shape
    return len(shape) > 1 and (shape[0] == shape[1] or shape[-1] == shape[-2])


def _called(labels: dict[str, Array], names: tuple[str, ...]) -> list[Array]:
    return [x for path, x in labels.items() if _last(path) in names]


def _add_labels(
    item: Found, path: str, labels: dict[str, Array], alone: bool, want_times: bool
) -> None:
    """Take conditions, names and times from the variables beside an RDM or above it."""
    nearest = sorted(labels, key=lambda other: -other.count("/"))
    near = {
        p: labels[p] for p in nearest if f"{path}/".startswith(p[: p.rfind("/") + 1])
    }
    for values in _called(near, CONDITIONS):
        names = as_conditions(values)
        if len(set(names)) == len(names) == item.n_conditions:
            item.conditions = names
            break
    else:
        if _called(near, CONDITIONS):
            warn(
                f"The labels beside {item.where} do not give each of its "
                f"{item.n_conditions} conditions its own name, and are not used."
            )
    stem = _last(path).removesuffix("s")
    called = (f"{stem}_names", "names", "name") if alone else (f"{stem}_names",)
    for values in _called(near, called):
        if values.size == len(item.values):
            item.names = as_conditions(values)
    for values in _called(near, _TIMES) if alone and want_times else ():
        if values.size == len(item.values) and values.dtype.kind in "iuf":
            item.times = as_times(values, item.where)
            item.names = None
            break


def _suggest_labels(item: Found, labels: dict[str, Array]) -> None:
    """Point to text elsewhere in the file, which need not be in the RDM's order."""
    for path, values in labels.items():
        if values.dtype.kind in "SU" and values.size == item.n_conditions:
            logger.info(f"To name the conditions by {path}, pass conditions={path!r}.")
            return
