"""What a group test asks: the regressor of interest, and those to adjust for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Array, listing
from .._utils.log import warn
from .._utils.names import as_name, is_missing
from ._flips import count_flips, draw_flips

if TYPE_CHECKING:
    import pandas as pd

PerSubject: TypeAlias = "ArrayLike | Mapping[object, object] | pd.Series | pd.DataFrame"


@dataclass(frozen=True)
class Design:
    """A linear model of the subjects' effects, of which one coefficient is tested."""

    kind: str  # "mean" against chance, "groups" against each other, or "slope"
    tested: Array  # (n_subjects,): ones, membership of the first group, or a covariate
    nuisance: Array  # (n_subjects, n_columns), centred; may have no columns
    name: str = ""  # of the covariate
    adjusted: tuple[str, ...] = ()  # the names of the nuisance variables

    @property
    def dof(self) -> int:
        """The degrees of freedom of the residuals."""
        return len(self.tested) - self.basis.shape[1]

    @cached_property
    def basis(self) -> Array:
        """Get orthonormal columns; the last is what only the tested regressor adds."""
        intercept = np.ones((len(self.tested), int(self.kind != "mean")))
        q, r = np.linalg.qr(np.c_[intercept, self.nuisance, self.tested])
        return q * np.sign(np.diagonal(r))

    def weights(self) -> Array:
        """Get the weights of the subjects that give the tested coefficient."""
        own = self.basis[:, -1]
        return own / (own @ self.tested)

    def ranked(self) -> "Design":
        """Replace the covariates by their ranks."""
        from scipy.stats import rankdata

        tested = rankdata(self.tested) if self.kind == "slope" else self.tested
        nuisance = rankdata(self.nuisance, axis=0)
        nuisance = nuisance - nuisance.mean(axis=0)
        return Design(self.kind, tested, nuisance, self.name, self.adjusted)

    def rearrange(
        self, rows: Array, tail: int, n_permutations: int, rng: np.random.Generator
    ) -> tuple[Array, bool]:
        """Flip or permute the subjects, which are the last axis of ``rows``.

        Returns the rearranged rows along a new first axis, the observed ones first, and
        whether those are all that there are.
        """
        n = len(self.tested)
        if self.kind == "mean":
            signs = np.r_[np.ones((1, n)), draw_flips(n, tail, n_permutations, rng)]
            flipped = np.einsum("ps,...s->p...s", signs, rows)
            return flipped, len(signs) == count_flips(n, tail)
        orders = self._all_orders(n_permutations + 1)
        exact = orders is not None
        if orders is None:
            orders = np.tile(np.arange(n), (n_permutations + 1, 1))
            orders[1:] = rng.permuted(orders[1:], axis=1)
        return np.ascontiguousarray(np.moveaxis(rows[..., orders], -2, 0)), exact

    def restore_spread(self, weights: Array) -> Array:
        """Scale rearranged ``weights``, (n_rows, n_subjects), to vary like the first.

        Their part along the nuisance meets residuals that have none, so they would give
        smaller values than the true weights even without an effect.
        """
        if not self.nuisance.size:
            return weights
        others = self.basis[:, :-1]
        lengths = np.linalg.norm(weights - weights @ others @ others.T, axis=1)
        lengths[lengths < 1e-8 * lengths[0]] = np.inf  # nothing but nuisance
        return weights * (lengths[0] / lengths)[:, None]

    def count_ties(self, tail: int) -> int:
        """Count those of all rearrangements that give the observed statistic anyway."""
        if self.kind == "mean" or self.nuisance.size:
            return 1
        centred = np.sort(self.tested - self.tested.mean())
        mirrored = tail == 0 and np.allclose(centred, -centred[::-1])
        repeats = np.unique(self.tested, return_counts=True)[1]
        swaps = 1 if self.kind == "groups" else math.prod(map(math.factorial, repeats))
        return swaps * (2 if mirrored else 1)

    def _all_orders(self, most: int) -> Array | None:
        n = len(self.tested)
        if self.kind != "groups" or self.nuisance.size:
            few = math.factorial(n) <= most
            return np.array(list(permutations(range(n)))) if few else None
        # The order within a group does not matter, only who is in it.
        n_first = int(self.tested.sum())
        if math.comb(n, n_first) > most:
            return None
        chosen = np.array(list(combinations(range(n), n_first)))
        orders = np.full((len(chosen), n), n - 1)
        np.put_along_axis(orders, chosen, 0, axis=1)
        return orders


def make_design(
    keys: Sequence[object] | None,
    n: int,
    n_first: int | None,
    covariate: "PerSubject | None",
    adjust: "PerSubject | None",
) -> Design:
    """Check the variables against ``n`` subjects, whose ``keys`` are their ids, if any.

    ``n_first`` is the size of the first of two independent groups, or None.
    """

    def read(given: "PerSubject", what: str) -> dict[str, Array]:
        return _columns(_in_order(given, keys, n, n_first, what), what)

    columns = {} if adjust is None else read(adjust, "adjust")
    kind = "mean" if n_first is None else "groups"
    tested = np.ones(n) if n_first is None else 1.0 * (np.arange(n) < n_first)
    name = ""
    if covariate is not None:
        (name, values), *more = read(covariate, "covariate").items()
        if more or values.shape[1] > 1 or values.dtype == bool:
            raise ValueError(
                "covariate must be one number for each subject. Compare two groups "
                "with other= and paired=False, and give further variables as adjust=."
            )
        if n_first is not None:  # a difference between the groups is no slope
            columns["group"] = tested[:, None]
        kind = "slope"
        tested = values[:, 0]
    nuisance = np.hstack([np.empty((n, 0)), *columns.values()], dtype=float)
    nuisance -= nuisance.mean(axis=0)
    design = Design(kind, tested, nuisance, name, tuple(columns))

    # On a common scale, the rank shows whether each variable adds something.
    varying = nuisance if kind == "mean" else np.c_[nuisance, tested - tested.mean()]
    if n < varying.shape[1] + 2:
        raise ValueError(
            f"{n} subjects are too few for {varying.shape[1]} variables and a mean. "
            "Adjust for fewer, or add subjects."
        )
    lengths = np.linalg.norm(varying, axis=0)
    unit = varying / np.where(lengths, lengths, 1)
    if varying.size and np.linalg.matrix_rank(unit, 1e-7) < unit.shape[1]:
        raise ValueError(
            f"The effects of {listing([*filter(None, [name]), *columns])} cannot be "
            "told apart: one is the same for all subjects, or follows from the others "
            "or from the groups. Leave it out."
        )
    return design


def _in_order(
    given: "PerSubject",
    keys: Sequence[object] | None,
    n: int,
    n_first: int | None,
    what: str,
) -> "pd.DataFrame":
    """Get a row for each subject, in their order, and indexed by their names."""
    import pandas as pd

    if isinstance(given, str):
        raise TypeError(
            f"{what} takes values, not the name of a column. Pass a value for each "
            f"subject, such as study.participants[{given!r}]."
        )
    if isinstance(given, list | tuple) and n_first is not None and len(given) == 2:
        first = _in_order(given[0], keys and keys[:n_first], n_first, None, what)
        second = _in_order(given[1], keys and keys[n_first:], n - n_first, None, what)
        return pd.concat([first, second.set_axis(first.columns, axis=1)])
    labelled = isinstance(given, Mapping | pd.Series | pd.DataFrame)
    if isinstance(given, Mapping):
        by_subject = not any(map(pd.api.types.is_list_like, given.values()))
        labelled = by_subject or any(isinstance(x, pd.Series) for x in given.values())
        given = pd.Series(given) if by_subject else pd.DataFrame(given)
    frame = pd.DataFrame(given).rename(index=as_name)
    names = [as_name(key) for key in keys or range(n)]
    missing = [name for name in names if name not in frame.index]
    clear = not missing and frame.index.is_unique and len(set(names)) == n

    # Subjects that have names are joined by name. An index that only counts the rows
    # may be no names at all.
    counts_rows = list(frame.index) == list(map(str, range(len(frame))))
    if keys and labelled and clear and not (counts_rows and len(frame) != n):
        return frame.loc[names]
    if keys and not counts_rows:
        raise ValueError(
            f"{what} must have one row for each subject of the results, by name"
            f"{f', but lacks {listing(missing)}' if missing else ''}. It has "
            f"{listing(frame.index)}. Name the subjects alike, or pass a list."
        )
    if len(frame) != n:
        raise ValueError(
            f"{what} has {len(frame)} values for {n} subjects. Give one for each, in "
            "the order of results, followed by other if it is not paired."
        )
    # A table of participants mixes the groups, while their results come one by one.
    named = not all(map(str.isdecimal, frame.index))
    if n_first is not None and labelled and (keys or named):
        warn(
            f"{what} and the two groups of results do not both name their subjects, so "
            "its values are taken in order: those of results, then those of other. To "
            "join them by name, pass dicts of results and index the values by the "
            "same ids. Otherwise pass the values as a list."
        )
    return frame.set_axis(names)


def _columns(frame: "pd.DataFrame", what: str) -> dict[str, Array]:
    """Get named variables, each (n_subjects, n_columns); categories become dummies."""
    import pandas as pd

    columns: dict[str, Array] = {}
    for key, series in frame.items():
        name = key if isinstance(key, str) else f"{what} {len(columns) + 1}"
        name = what if frame.shape[1] == 1 and not isinstance(key, str) else name
        values = series.tolist()
        unknown = [is_missing(x) or x in (np.inf, -np.inf, "n/a") for x in values]
        if any(unknown):
            raise ValueError(
                f"{name!r} is missing for subject {listing(frame.index[unknown])}. "
                "Fill it in, or leave those subjects out."
            )
        text = any(isinstance(x, str) for x in values)
        if text or isinstance(series.dtype, pd.CategoricalDtype):
            levels, codes = np.unique(list(map(as_name, values)), return_inverse=True)
            columns[name] = codes[:, None] == np.arange(1, max(len(levels), 2))
        else:
            columns[name] = np.array(values, dtype=float)[:, None]
    return columns
