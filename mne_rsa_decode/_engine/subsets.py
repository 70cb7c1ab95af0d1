"""What ``n_channels`` means: a random subset of the channels in each repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array, check_count
from .._utils.parallel import progress
from .engine import Analysis
from .inputs import features_per_channel
from .trials import Trials
from .windows import Windows


@dataclass(frozen=True)
class Subsets:
    """The features of each repeat's channels."""

    cols: Sequence[Array]  # values of Trials.cols
    n_channels: int

    def restrict(self, analysis: Analysis) -> Analysis:
        """Make each repeat of an analysis see only its own channels."""
        parts = analysis.splits, analysis.whitening, analysis.windows, analysis.evaluate
        return _OnSubsets(*parts, self.cols)

    def describe(self) -> str:
        """Give a sentence for a methods section, with its leading space."""
        subsets = f"a random subset of {self.n_channels} channels"
        if len(self.cols) > 1:
            return f" Each of {len(self.cols)} repeats used {subsets}, drawn anew."
        return f" Only {subsets} was used."


def draw_subsets(
    trials: Trials, n_channels: int | None, n_repeats: int, rng: np.random.Generator
) -> Subsets | None:
    """Draw the channels of each repeat, with all their frequencies or directions."""
    if n_channels is None:
        return None
    n_channels = check_count("n_channels", n_channels)
    names = trials.names
    if trials.kind != "source":
        # Time-frequency features are named one by one; take their channels' names.
        positions = trials.cols // features_per_channel(trials.inst)
        names = np.array(trials.inst.ch_names)[positions]
    # Drawing from sorted names makes the result independent of the channels' order.
    names, channels = np.unique(names, return_inverse=True)
    if n_channels > len(names):
        raise ValueError(
            f"n_channels={n_channels}, but there are only {len(names)} good channels. "
            "Lower n_channels, or check picks."
        )
    draws = (
        rng.choice(len(names), n_channels, replace=False)
        for _ in range(check_count("n_repeats", n_repeats))
    )
    return Subsets([trials.cols[np.isin(channels, x)] for x in draws], n_channels)


@dataclass(frozen=True)
class _OnSubsets(Analysis):
    """The mean over repeats that each have their own features."""

    cols: Sequence[Array]

    def _repeats(
        self, trials: Trials, desc: str | None
    ) -> Iterator[tuple[Analysis, Array]]:
        """Yield each repeat's analysis, and the positions of its features."""
        n_splits, rest = divmod(len(self.splits), len(self.cols))
        with progress(len(self.cols), desc) as advance:
            for repeat, cols in enumerate(self.cols):
                # The splits are listed repeat by repeat.
                splits = self.splits[repeat * n_splits : (repeat + 1) * n_splits]
                if rest:  # there are no folds to repeat, as for plain distances
                    splits = self.splits
                analysis = Analysis(splits, self.whitening, self.windows, self.evaluate)
                yield analysis, np.flatnonzero(np.isin(trials.cols, cols))
                advance()

    def run(self, trials: Trials, *, n_jobs: int | None, desc: str | None) -> Array:
        results = (
            analysis.run(trials.pick_features(features), n_jobs=n_jobs, desc=None)
            for analysis, features in self._repeats(trials, desc)
        )
        return np.asarray(sum(results)) / len(self.cols)

    def run_across(
        self,
        trials: Trials,
        test: Trials,
        test_windows: Windows,
        *,
        n_jobs: int | None,
        desc: str | None,
    ) -> Array:
        results = (
            analysis.run_across(
                trials.pick_features(features),
                test.pick_features(features),
                test_windows,
                n_jobs=n_jobs,
                desc=None,
            )
            for analysis, features in self._repeats(trials, desc)
        )
        return np.asarray(sum(results)) / len(self.cols)
