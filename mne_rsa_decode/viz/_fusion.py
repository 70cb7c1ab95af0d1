"""Slices of fusion maps, and their time courses in regions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np

from .._utils.checks import Array, PathLike
from .._utils.docs import fill_doc
from .._utils.images import Grid, image_times, load_image, load_images, voxel_data
from .._utils.templates import has_nilearn, require_nilearn
from .._utils.types import Tested, Times
from ..results._evoked import make_evoked
from ..results._record import Record, attach, record_of
from ._maps import choose_columns, color_bar, color_limits, find_peak
from ._scores import plot_scores
from ._style import finish, get_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from nibabel.spatialimages import SpatialImage


Image: TypeAlias = "SpatialImage | PathLike"

_MNI = 4  # the NIfTI code of that space
# The axis that a slice cuts, and those that run rightwards and upwards in it.
_VIEWS = ((2, 0, 1), (0, 1, 2), (1, 0, 2))
_ENDS = (("L", "R"), ("P", "A"))
_PIXELS = 240  # along the longest side


@fill_doc
def plot_fusion(
    img: Image,
    times: Times = None,
    *,
    inference: Tested | None = None,
    threshold: float | None = None,
    cut_coords: Sequence[float] | None = None,
    background: "Image | bool | None" = None,
    glass: bool = False,
    show: bool = True,
) -> "Figure":
    """Plot axial, sagittal and coronal slices of a fusion map at several times.

    Parameters
    ----------
    img : nibabel.nifti1.Nifti1Image | path-like
        A result of :func:`fuse_searchlight`, or the ``mean`` of their group test.
    times : float | sequence of float | None
        The times to show, in seconds. The default is five spread over the epoch, the
        nearest of them moved to the peak. For a map of models, their numbers from 0;
        the default is all.
    inference : Inference | None
        A test of the map. Only its significant voxels are coloured.
    threshold : float | None
        Only voxels at least this far from chance are coloured.
    cut_coords : sequence of float | None
        The point (x, y, z) that all slices pass through, in the image's millimetres.
        By default the slices of each time pass through its own peak.
    background : nibabel image | path-like | "mni152" | False | None
        An anatomical image in the same space, on any grid. It shows where
        ``inference`` or ``threshold`` leave voxels uncoloured; without them, values
        fade out towards chance. The default is nilearn's MNI152 template if the header
        of ``img`` names the MNI space, and otherwise none, as with ``False``. Pass
        ``"mni152"`` for a map that you know to be in that space.
    glass : bool
        Whether to project the map through a transparent MNI brain, in place of slices.
        This needs nilearn, and a map in that space.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        A column for each time, on one colour scale. The subject's left is on the left.

    See Also
    --------
    fuse_searchlight, plot_fusion_regions

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> rdms = mrd.compute_rdms(epochs, step=0.05)
    >>> fmri = mrd.simulation.simulate_fmri(model, shape=(10, 12, 10), rng=0)
    >>> fusion = mrd.fuse_searchlight(rdms, fmri.img, fmri.y, mask=fmri.mask)
    >>> figure = mrd.plot_fusion(fusion, 0.15, show=False)
    """
    import matplotlib.pyplot as plt
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    img = load_image(img, "img")
    grid = Grid.of(img)
    data = voxel_data(img, "img")
    record = record_of(img) or Record()
    chance = record.chance
    models = _models(record, data)
    mask = None if inference is None else np.asarray(inference.mask)
    if mask is not None and mask.shape != img.shape:
        raise ValueError("The inference has another shape. Pass the test of this map.")
    if cut_coords is not None and np.shape(cut_coords) != (3,):
        raise ValueError(f"cut_coords must be (x, y, z) in mm; got {cut_coords!r}.")
    seconds = (
        image_times(img) if img.ndim == 4 and not models else np.arange(data.shape[3])
    )
    wanted = seconds if models and times is None else times
    columns = choose_columns(data, seconds, wanted, chance)
    values = data[..., columns].astype(float)
    brain = np.isfinite(values).any(axis=3)
    box = _box(brain, grid)
    limits = color_limits(values, chance)
    colors = ScalarMappable(
        Normalize(*limits), "viridis" if chance is None else "RdBu_r"
    )
    coloured = values.copy()
    if mask is not None:
        coloured[~mask.reshape(data.shape)[..., columns]] = np.nan
    if threshold is not None:
        coloured[abs(values - (chance or 0)) < threshold] = np.nan
    titles = [plain(models[i]) if models else f"{seconds[i]:.3g} s" for i in columns]
    if img.ndim == 3:
        titles = [""]

    said_mni = isinstance(background, str) and background == "mni152"
    if glass:
        if not (said_mni or _in_mni(img)):
            raise ValueError(
                "The glass brain is in MNI space, but the header of img does not name "
                "that space. If the map is in it, pass background='mni152'."
            )
        return finish(_draw_glass(coloured, grid, titles, colors, record), show)
    if said_mni or (background is None and _in_mni(img) and has_nilearn()):
        background = _template()
        box = _box(brain, grid, around=background)
    fade = False
    if background is None or background is False:
        under = np.where(brain, 0.85, np.nan)
        under_grid = grid
        grays = (0.0, 1.0)
    else:
        anatomy = load_image(background, "background")
        under = voxel_data(anatomy, "background")[..., 0]
        under_grid = Grid.of(anatomy)
        grays = tuple(np.nanpercentile(under, [0, 99.5]))
        fade = mask is None and threshold is None and chance is not None

    # A map of a single slice is shown from the one side that has an area.
    sides = box[1] - box[0]
    thick = sides > 1.5 * abs(grid.affine[:3, :3]).sum(axis=1)
    views = [v for v in _VIEWS if thick[v[1]] and thick[v[2]]] or _VIEWS[:1]
    heights = [np.clip(sides[v[2]] / sides[v[1]], 0.5, 1.3) for v in views]
    figure, axes = plt.subplots(
        len(views),
        len(columns),
        figsize=(1.6 * len(columns) + 1.4, max(1.6 * sum(heights) + 0.9, 2.6)),
        height_ratios=heights,
        squeeze=False,
        layout="constrained",
    )
    for number, (title, panels) in enumerate(zip(titles, axes.T, strict=True)):
        if cut_coords is None:
            shown = values if np.isnan(coloured[..., number]).all() else coloured
            point = (grid.affine @ [*find_peak(shown[..., number], chance), 1])[:3]
        else:
            point = np.array(cut_coords)
        for view, ax in zip(views, panels, strict=True):
            plane = _plane(box, view, point[view[0]])
            style = dict(origin="lower", extent=box[:, view[1:]].T.ravel())
            ax.imshow(_sample(under, under_grid, plane), "gray", clim=grays, **style)
            scores = _sample(coloured[..., number], grid, plane)
            opacity = None
            # Opaque from half way between chance and the end of the scale.
            if fade and chance is not None:
                effect = abs(np.nan_to_num(scores - chance)) / (limits[1] - chance)
                opacity = np.minimum(2 * effect, 1) ** 2
            ax.imshow(
                scores,
                colors.cmap,
                colors.norm,
                alpha=opacity,
                interpolation="nearest",
                **style,
            )
            left, right = _ENDS[view[1]]
            where = f"{'xyz'[view[0]]} = {round(point[view[0]])} mm"
            ax.set_xlabel(f"{left}    {where}    {right}", fontsize="small")
            ax.set(xticks=[], yticks=[], frame_on=False)
        panels[0].set_title(title, fontsize="medium")
    color_bar(figure, colors, axes, record)
    return finish(figure, show)


def _in_mni(img: "SpatialImage") -> bool:
    """Tell whether the header says that the affine in use leads to MNI space."""
    if not hasattr(img.header, "get_sform"):
        return False
    return int(img.header["sform_code"] or img.header["qform_code"]) == _MNI


def _template() -> "SpatialImage":
    """Get the MNI152 brain, with NaN around it."""
    require_nilearn("The MNI152 template")
    from nilearn.datasets import load_mni152_template

    template = load_mni152_template()
    data = template.get_fdata(dtype=np.float32, caching="unchanged")
    return type(template)(np.where(data > 0, data, np.nan), template.affine)


def _draw_glass(
    values: Array,
    grid: Grid,
    titles: list[str],
    colors: "ScalarMappable",
    record: Record,
) -> "Figure":
    """Project each volume of (x, y, z, n_volumes) through a transparent brain."""
    require_nilearn("The glass brain")
    import matplotlib.pyplot as plt
    from nibabel import Nifti1Image
    from nilearn.plotting import plot_glass_brain

    size = (7.6, 2.2 * len(titles) + 0.3)
    figure, axes = plt.subplots(len(titles), figsize=size, squeeze=False)
    figure.subplots_adjust(left=0.01, right=0.95, bottom=0.02, top=0.98, hspace=0.05)
    # nilearn places its panels once, so the bar must take its room first.
    color_bar(figure, colors, axes, record)
    # It shows the value furthest from 0 along each line of sight, and leaves 0 blank.
    origin = colors.get_clim()[0] if record.chance is None else record.chance
    effects = np.nan_to_num(np.moveaxis(values, 3, 0) - origin)
    for effect, title, ax in zip(effects, titles, axes.flat, strict=True):
        display = plot_glass_brain(None, axes=ax, colorbar=False)
        if effect.any():
            display.add_overlay(
                Nifti1Image(effect, grid.affine),
                threshold=1e-12,
                cmap=colors.cmap,
                vmin=colors.get_clim()[0] - origin,
                vmax=colors.get_clim()[1] - origin,
            )
        ax.set_title(title, y=0.02, fontsize="medium", loc="left")
    return figure


def _models(record: Record, data: Array) -> list[str] | None:
    """Get the names of the volumes, if they are models rather than times."""
    names = record.models
    if names and len(names) != data.shape[3]:  # some volumes were cut out
        return [f"volume {i}" for i in range(data.shape[3])]
    return names


def _box(brain: Array, grid: Grid, around: "SpatialImage | None" = None) -> Array:
    """Get the lowest and highest corner, (2, 3) in mm, of a box around the brain.

    It also holds the voxels of ``around`` that are not NaN.
    """
    if not brain.any():
        raise ValueError("The map holds only NaN, so there is nothing to show.")
    ends = [(x.min() - 0.5, x.max() + 0.5) for x in np.nonzero(brain)]
    corners = np.array(list(product(*ends, [1]))) @ grid.affine[:3].T
    if around is not None:
        corners = np.r_[corners, _box(np.isfinite(around.dataobj), Grid.of(around))]
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _plane(box: Array, view: tuple[int, int, int], level: float) -> Array:
    """Get the places of a slice's pixels, shape (n_rows, n_columns, 3)."""
    sides = box[1] - box[0]
    counts = np.ceil(_PIXELS * sides / sides.max()).astype(int)
    x, y = (
        box[0, i] + sides[i] * (np.arange(counts[i]) + 0.5) / counts[i]
        for i in view[1:]
    )
    plane = np.full((len(y), len(x), 3), float(level))
    plane[..., view[1]] = x
    plane[..., view[2]] = y[:, None]
    return plane


def _sample(volume: Array, grid: Grid, points: Array) -> Array:
    """Get the value of the voxel that each point lies in, or NaN."""
    inverse = np.linalg.inv(grid.affine)
    steps = np.floor(points @ inverse[:3, :3].T + inverse[:3, 3] + 0.5).astype(int)
    inside = ((steps >= 0) & (steps < grid.shape)).all(axis=-1)
    out = np.full(inside.shape, np.nan)
    out[inside] = volume[tuple(steps[inside].T)]
    return out


@fill_doc
def plot_fusion_regions(
    img: "Image | Sequence[Image]",
    rois: Mapping[str, "Image | Array"],
    *,
    axes: "Axes | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot the time course of a fusion map, averaged within each region.

    Parameters
    ----------
    img : nibabel.nifti1.Nifti1Image | path-like | list
        A result of :func:`fuse_searchlight`, or a list of subjects' results on one
        grid, drawn as their mean and its standard error.
    rois : dict
        A mask for each region's name: an image on the grid of ``img``, its path, or
        an array. Voxels outside the map's own mask are left out.
    %(axes)s
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        A curve for each region, or for a map of models a group of bars.

    See Also
    --------
    fuse_searchlight, plot_fusion, compute_fmri_rdms

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> rdms = mrd.compute_rdms(epochs, step=0.05)
    >>> fmri = mrd.simulation.simulate_fmri(model, shape=(10, 12, 10), rng=0)
    >>> fusion = mrd.fuse_searchlight(rdms, fmri.img, fmri.y, mask=fmri.mask)
    >>> figure = mrd.plot_fusion_regions(fusion, fmri.rois, show=False)
    """
    images = load_images(img, "img")
    first = images[0]
    grid = Grid.of(first)
    if first.ndim != 4:
        raise ValueError("img must be a 4-D result of fuse_searchlight.")
    regions = grid.read_regions(rois)
    times = image_times(first)
    record = record_of(first) or Record()
    means = np.empty((len(images), len(regions), len(times)))
    for number, (image, curves) in enumerate(zip(images, means, strict=True)):
        grid.check(image, f"img[{number}]")
        if (
            image.shape != first.shape
            or not np.allclose(image_times(image), times, atol=1e-6)
            or (record_of(image) or record).models != record.models
        ):
            raise ValueError(
                f"img[{number}] differs from the first in its times or models, so they "
                "cannot be averaged."
            )
        data = voxel_data(image, "img")
        for (name, voxels), curve in zip(regions.items(), curves, strict=True):
            values = data[np.unravel_index(voxels, grid.shape)]
            values = values[np.isfinite(values).all(axis=1)]
            if not len(values):
                raise ValueError(
                    f"Region {name!r} lies wholly outside the mask of img[{number}]. "
                    "Check it, or leave it out."
                )
            curve[:] = values.mean(axis=0, dtype=float)
    if models := _models(record, data):
        return finish(_draw_bars(means, list(regions), models, record, axes), show)
    results = [as_curves(x, list(regions), times, record) for x in means]
    return plot_scores(results, axes=axes, show=show)


def as_curves(
    data: Array, names: list[str], times: Array, record: Record
) -> mne.Evoked:
    """Wrap (n_curves, n_times) for :func:`plot_scores`."""
    if record.spectral:
        return make_evoked(data, names, times, replace(record, kind="scores"))
    sfreq = (len(times) - 1) / np.ptp(times) if len(times) > 1 else 1000.0
    curves = mne.EvokedArray(data, mne.create_info(names, sfreq, "misc"))
    curves.shift_time(times[0], relative=False)
    return attach(curves, replace(record, kind="scores", models=None))


def _draw_bars(
    means: Array,
    regions: list[str],
    models: list[str],
    record: Record,
    axes: "Axes | None",
) -> "Figure":
    figure, axes = get_axes(axes)
    places = np.arange(len(regions))
    width = 0.8 / len(models)
    bars = []
    for number, x in enumerate(means.transpose(2, 0, 1)):
        error = x.std(axis=0, ddof=1) / np.sqrt(len(x)) if len(x) > 1 else None
        left = places - 0.4 + (number + 0.5) * width
        bars.append(axes.bar(left, x.mean(axis=0), width, yerr=error))
    if record.chance is not None:
        axes.axhline(record.chance, color="k", linestyle="--", linewidth=0.8)
    axes.set_xticks(places, map(plain, regions))
    axes.set(xlabel="Region", ylabel=plain(record.label))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(
        bars,
        map(plain, models),
        title="Model",
        fontsize="small",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        frameon=False,
    )
    return figure
