"""From the arguments of a fit to its eigenproblem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import mne
import numpy as np

from .._engine.design import warn_of_blocks
from .._engine.folds import DEFAULT_FOLDS, TEST, TRAIN, cut, make_folds, roles_in
from .._engine.labels import Labels
from .._engine.read import read_trials
from .._engine.slips import advise
from .._engine.trials import Trials
from .._engine.whitening import make_whitening
from .._kernels.covariance import type_scales
from .._kernels.redisca import Components, Problem
from .._kernels.redisca_rank import best_rank, candidate_ranks, supported_rank
from .._utils.checks import Array, check_count, listing
from .._utils.log import logger, warn
from .._utils.types import Cv, Picks
from ..results._rdms import RDMs
from ..rsa._align import as_models

SensorData: TypeAlias = mne.BaseEpochs | Sequence[mne.Evoked]


@dataclass(frozen=True)
class Plan:
    """All that a fit needs apart from the data."""

    problem: Problem
    whitener: Array  # (n_channels, n_channels), applied as x @ whitener
    # (n_splits, n_trials) of TRAIN, TEST or 0; no rows for plain pair matrices.
    folds: Array
    ranks: tuple[int, ...]  # to choose from, descending from that of the problem

    def solve(
        self, trials: Trials, means: Array, n_jobs: int | None = None
    ) -> Components:
        """Choose the rank, and decompose the condition means of ``trials``."""
        problem = self.problem
        if len(self.ranks) > 1:
            rank = best_rank(problem, self.ranks, average_parts(trials), self.whitener)
            problem = replace(problem, rank=rank)
        return problem.solve(means, self.split_means(trials), self.whitener, n_jobs)

    def split_means(self, trials: Trials) -> Iterator[tuple[Array, Array]]:
        """Yield the condition means of each split's training and test trials."""
        for roles in self.folds:
            train, test = (
                np.where(roles == x, trials.codes, -1) for x in (TRAIN, TEST)
            )
            yield trials.average(train), trials.average(test)


def average_parts(trials: Trials) -> Array:
    """Average consecutive parts of each condition's trials.

    Returns (n_parts, n_conditions, n_channels, n_times). Averages make one part.
    """
    n_parts = 1 if trials.kind == "evoked" else min(DEFAULT_FOLDS, trials.counts.min())
    n_conditions = len(trials.conditions)
    parts = cut(trials.codes, trials.order, n_parts)
    means = trials.average(parts * n_conditions + trials.codes)
    return means.reshape(n_parts, n_conditions, *means.shape[1:])


def check_settings(
    n_components: int | None,
    rank: int | str | None,
    shrinkage: float,
    cross_validate: bool,
) -> None:
    """Check the settings that need no data."""
    if n_components is not None:
        check_count("n_components", n_components)
    if rank not in ("auto", "full", None):
        if (n_components or 0) > check_count("rank (unless 'auto' or 'full')", rank):
            raise ValueError(
                f"n_components={n_components} exceeds rank={rank}. Lower it, or raise "
                "the rank."
            )
    if not isinstance(shrinkage, Real) or not 0 <= float(shrinkage) <= 1:
        raise ValueError(f"shrinkage must be a number from 0 to 1; got {shrinkage!r}.")
    if not isinstance(cross_validate, bool | np.bool_):
        raise TypeError(
            f"cross_validate must be True or False; got {cross_validate!r}."
        )


def check_sensor_data(inst: object) -> None:
    """Refuse data that are no time series at sensors."""
    if isinstance(inst, mne.BaseEpochs):
        return
    found = type(inst).__name__
    if isinstance(inst, list | tuple):
        others = [type(x).__name__ for x in inst if not isinstance(x, mne.Evoked)]
        if inst and not others:
            return
        found = f"a {found} that holds {others[0] if others else 'nothing'}"
    raise TypeError(
        "ReDisCA needs Epochs, a list of Evoked with one for each condition, or an "
        f"array with info=; got {found}. {advise(inst)}"
    )


def read_sensors(
    inst: SensorData | Array,
    y: Labels,
    info: mne.Info | None,
    noise_cov: mne.Covariance | None,
    picks: Picks,
    **options: Any,
) -> Trials:
    """Read the data of a fit, without the channels that are bad in the covariance."""
    if info is None:
        check_sensor_data(inst)
    check_covariance(noise_cov)
    trials = read_trials(inst, y, info=info, picks=picks, **options)
    bad = np.isin(trials.names, [] if noise_cov is None else noise_cov["bads"])
    if bad.all() or not bad.any():  # with none left, the whitener names the cause
        return trials
    logger.info(f"Leaving out {listing(trials.names[bad])}, marked bad in noise_cov")
    return trials.pick_features(np.flatnonzero(~bad))


def read_model(model: RDMs | Array, trials: Trials) -> RDMs:
    """Align one model RDM with the data's conditions."""
    if len(trials.conditions) < 3:
        raise ValueError(
            "ReDisCA compares the distances of several pairs, so it needs at least "
            f"three conditions; got {listing(trials.conditions)}. Split each into two, "
            "such as its odd and even trials."
        )
    rdms = as_models(model, trials.conditions, "model")
    if len(rdms) != 1:
        raise ValueError(
            f"ReDisCA fits one model at a time, but got {listing(rdms.names or ())}. "
            "Select one, as in models[0]."
        )
    known = rdms.data[np.isfinite(rdms.data)]
    if len(known) < 2 or np.ptp(known) <= 1e-12 * abs(known).max():
        raise ValueError(
            "The model is constant over these conditions, so nothing can correlate "
            "with it. Give a model in which some pairs differ more than others."
        )
    return rdms.copy()


def draw_folds(
    trials: Trials, cross_validate: bool, cv: Cv, rng: np.random.Generator
) -> tuple[Array, str]:
    """Cut the folds of cross-validated pair matrices, and say how."""
    if not cross_validate:
        warn_of_blocks(trials)
        if cv is not None:
            raise ValueError(
                "cv sets the folds of cross-validated pair matrices. Pass "
                "cross_validate=True too, or leave cv out."
            )
        return np.zeros((0, len(trials.rows)), np.int8), ""
    return cut_folds(trials, cv, 1, rng)


def cut_folds(
    trials: Trials, cv: Cv, n_repeats: int, rng: np.random.Generator
) -> tuple[Array, str]:
    """Give each trial its role in each split; every test set has all conditions."""
    folds = make_folds(trials, cv, n_repeats, rng)
    for number, split in enumerate(folds.splits):
        absent = np.setdiff1d(trials.codes, trials.codes[split.test])
        if len(absent):
            raise ValueError(
                f"Split {number} has no test trial of condition "
                f"{listing(trials.conditions[i] for i in absent)}, so it gives no RDM. "
                "Use fewer folds, or groups that each hold all conditions."
            )
    return roles_in(folds.splits, len(trials.rows)), folds.description


def inner_folds(train: Trials) -> Array:
    """Cut a training set as ``cut_folds`` does by default, without its checks."""
    train.require_conditions(2, "a training set with cross_validate=True")
    n_folds = min(DEFAULT_FOLDS, train.counts.min())
    parts = cut(train.codes, train.order, n_folds)
    return np.where(parts == np.c_[:n_folds], TEST, TRAIN)


def make_plan(
    trials: Trials,
    model: RDMs,
    n_times: int,
    folds: Array,
    *,
    n_components: int | None,
    rank: int | str | None,
    shrinkage: float,
    noise_cov: mne.Covariance | None,
) -> Plan:
    """Set up the fit of windows of ``n_times`` samples."""
    problem = Problem.of(model.data[0], 0, float(shrinkage))
    n_contrasts = len(problem.weights)
    n_channels = len(trials.cols)
    most = min(n_contrasts * n_times, n_channels)
    if rank == "auto":
        # Samples closer than the low-pass filter resolves add nothing.
        share = min(2 * trials.inst.info["lowpass"] / trials.sfreq, 1)
        n_samples = n_contrasts * (1 + (n_times - 1) * share)
        size = min(max(supported_rank(n_samples), n_components or 1), most)
        ranks = candidate_ranks(size, n_components or 1, n_samples)
    else:
        size = most if rank in ("full", None) else int(rank or 0)
        if size > n_channels:
            raise ValueError(
                f"rank={rank} exceeds the {n_channels} channels. Lower it."
            )
        ranks = (min(size, most),)
    if (n_components or 0) > most:
        raise too_many(n_components, most)
    problem = replace(problem, rank=ranks[0])
    return Plan(problem, make_whitener(trials, noise_cov), folds, ranks)


def too_many(n_components: int | None, rank: int) -> ValueError:
    """Make the error for more components than the data have dimensions."""
    if not rank:
        return ValueError("The conditions do not differ at all. Check the data and y.")
    return ValueError(
        f"n_components={n_components}, but the differences between the conditions span "
        f"only {rank} dimensions. Lower it, or use a longer window."
    )


def check_covariance(noise_cov: object) -> None:
    """Insist on a covariance or None."""
    if noise_cov is not None and not isinstance(noise_cov, mne.Covariance):
        raise TypeError(
            f"noise_cov must be an mne.Covariance or None; got {noise_cov!r:.60}. See "
            "mne.compute_covariance."
        )


def make_whitener(trials: Trials, noise_cov: mne.Covariance | None) -> Array:
    """Whiten with a covariance, or else bring the channel types to one scale."""
    everything = [np.arange(len(trials.rows))]
    whitener = make_whitening(noise_cov, trials).fit(trials, everything)[0]
    return np.diag(whitener) if whitener.ndim == 1 else np.array(whitener)


def orient(components: Components, trials: Trials, n: int) -> Components:
    """Keep ``n`` components, each with its strongest channel positive."""
    values, filters, patterns = (x[:n] for x in components[:3])
    scaled = patterns * type_scales(trials.spread(), trials.types)
    signs = np.sign(np.take_along_axis(scaled, abs(scaled).argmax(axis=1)[:, None], 1))
    return Components(values.copy(), signs * filters, signs * patterns, components.axes)


def warn_of_count_bias(trials: Trials, model: Array) -> None:
    """Warn if the averages' trial counts alone would produce the model."""
    sizes = np.ones(len(trials.rows)) if trials.sizes is None else trials.sizes
    # The variance of each condition's mean, as a share of a single trial's.
    noise = np.bincount(trials.codes, 1 / np.maximum(sizes, 1)) / trials.counts**2
    first, second = np.triu_indices(len(noise), 1)
    known = np.isfinite(model)
    expected = (noise[first] + noise[second])[known]
    if abs(expected @ model[known]) > 0.1 * expected.sum():
        warn(
            f"The averages hold {1 / noise.max():g} to {1 / noise.min():g} trials, and "
            "the noisier ones lie further from all others in a way that resembles the "
            "model or its opposite. That biases this result. Pass Epochs with two "
            "trials or more of each condition, or equalise the unequal counts."
        )


def describe_fit(
    trials: Trials,
    model: RDMs,
    rank: int | str,
    plan: Plan,
    noise_cov: mne.Covariance | None,
    where: str,
    folds: str,
) -> str:
    """Write the methods of a fit."""
    text = (
        "Representational dissimilarity component analysis (ReDisCA; Ossadtchi et al., "
        f"2024) was fitted to {trials.describe()} in {len(trials.conditions)} "
        f"conditions {where}, for the model RDM {listing(model.names or ())}. "
    )
    if noise_cov is not None:
        text += "The data were whitened with a noise covariance. "
    elif len(np.unique(trials.types)) > 1:
        text += "Each channel type was scaled to unit standard deviation. "
    text += f"The differences between conditions were reduced to {rank} principal "
    text += "components"
    reg = plan.problem.reg
    text += f", whose variances were shrunk by {reg:g}." if reg else "."
    if len(plan.ranks) > 1:
        held_out = "trials" if trials.counts.min() > 1 else "conditions"
        text += (
            f" The rank was chosen among {listing(plan.ranks)}, by how well the first "
            f"component generalised to held-out {held_out}."
        )
    if folds:
        text += f" The pair matrices came from {folds}."
    return text
