"""Searchlights on sensors and on sources, and the MNE objects that hold their maps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._engine.engine import Analysis
from .._engine.inputs import features_per_channel
from .._engine.trials import Trials
from .._engine.windows import Windows
from .._utils.checks import Array, listing
from .._utils.log import logger
from .._utils.types import SourceEstimate, Src
from ..results._evoked import make_evoked
from ..results._positions import find_places, sensor_positions
from ..results._record import Record, attach
from ._loop import run_searchlight
from ._neighbours import along_surface, in_space, spatial_order, warn_of_radius

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Space:
    """The sensors or sources of some trials, each with its patch of features."""

    trials: Trials
    rows: Array  # (n_centres,), channels of the Info or rows of the source estimate
    positions: Array  # (n_centres, 3), metres
    patches: "csr_array"  # sparse (n_centres, n_features)
    methods: str

    def run(
        self,
        analysis: Analysis,
        n_jobs: int | None,
        reduce: Callable[[Array], Array] = np.asarray,
        n_outputs: int = 1,
    ) -> Array:
        """Get the maps, shape (n_outputs, n_centres, n_windows)."""
        # Sensors at one place have the same patch.
        seen: dict[bytes, int] = {}
        each = np.split(self.patches.indices, self.patches.indptr[1:-1])
        same = np.array([seen.setdefault(p.tobytes(), len(seen)) for p in each])
        first = np.unique(same, return_index=True)[1]
        values = run_searchlight(
            self.trials,
            analysis,
            self.patches[first],
            spatial_order(self.positions[first]),
            reduce=reduce,
            n_outputs=n_outputs,
            n_jobs=n_jobs,
        )
        return values.transpose(2, 0, 1).take(same, axis=1)

    def wrap(
        self,
        values: Array,
        windows: Windows,
        record: Record,
        model: str | None = None,
    ) -> "mne.Evoked | SourceEstimate":
        """Put a map (n_centres, n_windows) in an Evoked or a source estimate."""
        inst = self.trials.inst
        methods = f"{record.methods} {self.methods}"
        record = replace(record, methods=methods, model=model, channel=None)
        if self.trials.kind != "source":
            return make_evoked(
                values,
                mne.pick_info(inst.info, self.rows),
                windows.times,
                replace(record, kind="sensor scores"),
                sfreq=windows.sfreq,
                comment=model,
                nave=len(self.trials.rows),
            )
        vertices = _vertices(inst, self.rows)
        stc = _scalar_class(inst)(
            values, vertices, windows.times[0], 1 / windows.sfreq, inst.subject
        )
        return describe_sources(stc, record, self.positions)


def describe_sources(
    stc: SourceEstimate, record: Record, positions: Array
) -> SourceEstimate:
    """Attach a record, with the positions that a report draws the map at."""
    places = positions.round(5).tolist()
    return attach(stc, replace(record, kind="source scores", positions=places))


def source_spaces(src: Src) -> mne.SourceSpaces:
    """Get the source spaces that ``src`` is or holds."""
    if isinstance(src, mne.Forward | mne.minimum_norm.InverseOperator):
        return src["src"]
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "src must be SourceSpaces, a Forward or an InverseOperator; got "
            f"{type(src).__name__}. Read a file with mne.read_source_spaces first."
        )
    return src


def make_space(trials: Trials, radius: float, src: "Src | None") -> Space:
    """Lay a searchlight around each sensor or source that has data."""
    from scipy.sparse import csr_array

    if trials.kind == "source":
        rows, owner = np.unique(trials.names.astype(int), return_inverse=True)
        positions, near, how = _sources(trials.inst, rows, src, radius)
        noun = "source"
        alone = near.nnz == len(rows)
        # A searchlight stays within its hemisphere or volume.
        parts = np.array([len(used) for used in _vertices(trials.inst, rows)])
        everything = near.nnz == (parts**2).sum()
    elif src is not None:
        raise ValueError(
            "src is for source estimates, but the data are on sensors. Leave it out, "
            "or apply an inverse operator first."
        )
    else:
        channels = trials.cols // features_per_channel(trials.inst)
        _, first, owner = np.unique(channels, return_index=True, return_inverse=True)
        rows = channels[np.sort(first)]
        owner = np.argsort(np.argsort(first))[owner]  # each feature's place in rows
        positions = _sensor_positions(trials.inst.info, rows)
        near = in_space(positions, radius)
        how = ""
        noun = "sensor"
        _, place = find_places(positions, trials.inst.info.get_channel_types(rows)[0])
        centre, member = near.nonzero()
        alone = bool((place[centre] == place[member]).all())
        everything = near.nnz == len(rows) ** 2
    warn_of_radius(radius, noun, alone=alone, everything=everything)
    sizes = np.diff(near.indptr)
    counts = f"{sizes.min()} to {sizes.max()} {noun}s, median {np.median(sizes):g}"
    logger.info(f"{len(rows)} searchlights of {counts}")
    features = np.arange(len(owner))
    patches = near @ csr_array((np.ones(len(owner), bool), (owner, features)))
    patches.sort_indices()
    methods = (
        f"This was done around each {noun} on its own, in a searchlight of the {noun}s "
        f"within {1000 * radius:g} mm{how} ({counts}); any noise normalisation was "
        "confined to the searchlight."
    )
    return Space(trials, rows, positions, patches, methods)


def _sensor_positions(info: mne.Info, rows: Array) -> Array:
    """Get positions in one frame: the head's, unless there is only MEG."""
    channels = [info["chs"][row] for row in rows]
    positions = sensor_positions(info, rows)
    unknown = np.isnan(positions[:, 0])
    if unknown.any():
        names = [channels[i]["ch_name"] for i in np.flatnonzero(unknown)]
        raise ValueError(
            f"A searchlight needs sensor positions, but there is none for "
            f"{listing(names)}. Call set_montage, or leave them out with picks."
        )
    device = mne.io.constants.FIFF.FIFFV_COORD_DEVICE
    meg = np.array([channel["coord_frame"] == device for channel in channels])
    if meg.any() and not meg.all():
        if info["dev_head_t"] is None:
            raise ValueError(
                "Without info['dev_head_t'], the distance from MEG to other sensors is "
                "unknown. Analyse them one at a time with picks."
            )
        positions[meg] = mne.transforms.apply_trans(info["dev_head_t"], positions[meg])
    return positions


def _sources(
    stc: SourceEstimate, rows: Array, src: "Src | None", radius: float
) -> tuple[Array, "csr_array", str]:
    """Get the positions of ``rows``, their neighbours, and the kind of distance."""
    from scipy.sparse import block_diag

    if src is None:
        raise ValueError(
            "A searchlight over source estimates needs their positions. Pass src, "
            "such as inverse_operator['src']."
        )
    src = source_spaces(src)
    _check_match(stc, src)
    positions = []
    blocks = []
    for space, used in zip(src, _vertices(stc, rows), strict=True):
        if not len(used):
            continue
        points = np.asarray(space["rr"], dtype=float)
        positions.append(points[used])
        if space["type"] == "surf":
            blocks.append(along_surface(points, space["tris"], used, radius))
        else:
            blocks.append(in_space(points[used], radius))
    how = {"surface": " along the cortex", "mixed": ", on the cortex along its surface"}
    return np.concatenate(positions), block_diag(blocks, "csr"), how.get(src.kind, "")


def _check_match(stc: SourceEstimate, src: mne.SourceSpaces) -> None:
    remedy = "Pass the src that the estimates were made on, or were morphed to."
    kind = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    if len(src) != len(stc.vertices) or _scalar_class(stc) is not kind.get(
        src.kind, mne.VolSourceEstimate
    ):
        raise ValueError(
            f"src is a {src.kind} source space in {len(src)} parts, but the data are "
            f"{type(stc).__name__} in {len(stc.vertices)}. {remedy}"
        )
    subject = src[0].get("subject_his_id")
    if subject and stc.subject and subject != stc.subject:
        raise ValueError(
            f"src is of subject {subject!r}, but the data of {stc.subject!r}. {remedy}"
        )
    for number, (space, vertices) in enumerate(zip(src, stc.vertices, strict=True)):
        missing = np.setdiff1d(vertices, space["vertno"])
        if len(missing):
            raise ValueError(
                f"src[{number}] lacks {len(missing)} vertices of the source estimates: "
                f"{listing(missing, 6)}. {remedy}"
            )


def _vertices(stc: SourceEstimate, rows: Array) -> list[Array]:
    """Get the vertex numbers of sorted ``rows``, for each part of the source space."""
    edges = np.cumsum([0, *map(len, stc.vertices)])
    return [
        vertices[rows[(rows >= low) & (rows < low + len(vertices))] - low]
        for vertices, low in zip(stc.vertices, edges, strict=False)
    ]


def _scalar_class(stc: SourceEstimate) -> type:
    if isinstance(stc, mne.MixedSourceEstimate | mne.MixedVectorSourceEstimate):
        return mne.MixedSourceEstimate
    if isinstance(stc, mne.SourceEstimate | mne.VectorSourceEstimate):
        return mne.SourceEstimate
    return mne.VolSourceEstimate
