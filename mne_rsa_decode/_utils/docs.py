"""The arguments that mean the same everywhere, documented once."""

import re
import textwrap
from typing import TypeVar

from .references import REFERENCES

_T = TypeVar("_T")

_DOCS = {
    "inst": """\
inst : Epochs | EpochsTFR | EpochsSpectrum | iterable of SourceEstimate | ndarray
    The trials. Epochs need not be preloaded. Source estimates or label time courses,
    one per trial, may come from a generator. In a spectrum, frequency takes the place
    of time, and times are given in Hz. See :ref:`data`.""",
    "info": """\
info : Info | None
    The channels and sampling rate of an array (n_trials, n_channels, n_times), or of
    label time courses. Their first sample is at 0 s.""",
    "period": """\
period : float | None
    Makes ``y`` an angle that repeats after this much, such as 180 for orientations in
    degrees. It needs a regressor, such as ``"ridge"``. See :ref:`circular`.""",
    "epochs": """\
epochs : Epochs | ndarray
    The trials. Epochs need not be preloaded, and an array needs ``info``.""",
    "y": """\
y : None | str | array-like, shape (n_trials,)
    The labels. ``None`` takes the event names and a string names a metadata
    column; otherwise give one label per trial.""",
    "conditions": """\
conditions : None | list of str | dict
    Which conditions to use, and in which order: names or tags as in
    ``epochs["auditory"]``, or a dict from a new name to its tags. The default is
    all, ordered by event code for events and naturally ("2" before "10") otherwise.""",
    "groups": """\
groups : None | str | array-like, shape (n_trials,)
    A metadata column or one value per trial, such as the run. Folds never split a
    group, and the default ``cv`` leaves one group out, or one of each condition
    where a group holds a single condition.""",
    "picks": """\
picks : None | str | array-like | slice | Label | list of Label
    The channels, as in MNE, or for source estimates the labels to keep.
    The default is all good data channels, or all sources.""",
    "tmin_tmax": """\
tmin, tmax : float | None
    The first and last time to use, in seconds. The default is all times.""",
    "window_step": """\
window : float | None
    The length in seconds of a centred window whose samples are the features.
    Only whole windows are used. The default is each sample alone.
step : float | None
    The seconds between windows, rounded to whole samples. The default is one.""",
    "whiten": """\
whiten : str | NoiseNormalizer | Covariance | None
    Noise normalisation, fitted on the training trials of each split: from the
    whole ``"epoch"``, the ``"baseline"`` or each ``"timepoint"``, with the settings
    of a :class:`~mne_rsa_decode.NoiseNormalizer`, or from a given covariance.
    ``None`` only brings channel types to one scale. Averages have no trial noise,
    so for them the default acts as ``None``.""",
    "cv": """\
cv : None | int | scikit-learn splitter | list of tuple
    The folds. ``None`` gives 5 stratified folds that are consecutive in time, or
    fewer if a condition has fewer trials; an int gives that many. If the trials share
    slow noise, all conditions are cut at the same times. For shuffled folds pass a
    splitter; one of your own gets your labels and groups. The (train, test) indices
    of a list count all the trials that were passed, including those that
    ``conditions`` leaves out.""",
    "n_repeats": """\
n_repeats : int
    How often the folds are cut anew, at other boundaries. The results are averaged.""",
    "n_channels": """\
n_channels : int | None
    Use a random subset of this many channels (or sources), drawn anew in each of the
    ``n_repeats``, to see how a result grows with their number. The default is all.""",
    "n_pseudo": """\
n_pseudo : int | None
    Average the trials of each condition in each fold into this many pseudo-trials.
    For classifiers all average equally many trials, and surplus trials are left out
    at random. The default is single trials.""",
    "estimator": """\
estimator : str | scikit-learn estimator
    ``"lda"``, ``"logistic"``, ``"svm"``, ``"weird"``, ``"gnb"``, ``"ridge"``
    (regression on a numeric ``y``), ``"lda-pca"``, ``"lda-nn"``, or any scikit-learn
    classifier or regressor. See :ref:`classifiers`.""",
    "scoring": """\
scoring : None | str | callable
    ``"balanced_accuracy"`` (the default), ``"accuracy"`` or ``"roc_auc"``; for
    regression ``"r"`` (the default) or ``"r2"``; with ``period``, ``"cosine"``; or a
    scikit-learn scorer, which sees your own labels.""",
    "metric": """\
metric : None | str | scikit-learn classifier
    The dissimilarity: ``"crossnobis"`` (the default), ``"sqeuclidean"`` (the default
    for averages), ``"correlation"``, ``"cv-correlation"``, ``"wcc-sqeuclidean"``,
    ``"wcc-correlation"``, the pairwise accuracy of ``"lda"``, ``"logistic"``,
    ``"svm"``, ``"weird"``, ``"gnb"`` or any classifier, or one of those five names
    after ``"dv-"`` for accuracy weighted by decision values. See
    :ref:`measures`.""",
    "remove_mean": """\
remove_mean : bool
    Whether to subtract the mean pattern across conditions (cocktail-blank removal),
    as found in the training trials. Only the correlation measures change.""",
    "radius": """\
radius : float
    The radius of the searchlight in metres, inclusive.""",
    "rng": """\
rng : None | int | numpy.random.Generator | numpy.random.RandomState
    The source of randomness. The same seed gives the same result for any ``n_jobs``
    and joblib backend.""",
    "n_jobs": """\
n_jobs : int | None
    The number of parallel jobs; -1 uses all cores. ``None`` follows
    :class:`joblib.parallel_config`, or else uses the threads that NumPy would.""",
    "verbose": """\
verbose : bool | str | int | None
    How much to log, as in :func:`mne.verbose`.""",
    "fname_h5": """\
fname : path-like
    The HDF5 file, by convention ending in ``.h5``.""",
    "overwrite": """\
overwrite : bool
    Whether to replace an existing file.""",
    "axes": """\
axes : matplotlib.axes.Axes | None
    Where to draw. The default is a new figure.""",
    "show": """\
show : bool
    Whether to show the figure.""",
}
# A docstring cites a work by a line such as %(Haufe_2014)s.
_DOCS |= {
    f"{surname}_{year}": textwrap.fill(reference, 84, break_on_hyphens=False)
    for (surname, year), reference in REFERENCES.items()
}


def fill_doc(obj: _T) -> _T:
    """Replace each docstring line ``%(name)s`` by that argument or reference."""

    def entry(match: re.Match[str]) -> str:
        return "\n".join(match[1] + line for line in _DOCS[match[2]].splitlines())

    if obj.__doc__:
        obj.__doc__ = re.sub(r"(?m)^( *)%\((\w+)\)s$", entry, obj.__doc__)
    return obj
