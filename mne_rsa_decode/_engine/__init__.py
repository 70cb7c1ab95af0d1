"""From MNE objects to labelled arrays, folds, whitening and the one loop."""
