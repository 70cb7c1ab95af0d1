from . import simulation
from .decoding._decode import decode, decode_trials
from .decoding._generalize import generalize
from .decoding._patterns import compute_patterns
from .decoding._weird import WeiRD
from .drift._displacement import check_displacement
from .drift._displacement_check import DisplacementCheck, read_displacement_check
from .fmri._fusion import fuse_searchlight
from .fmri._rois import compute_fmri_rdms
from .full_epoch._classifier import FullEpochClassifier
from .full_epoch._decode import decode_full_epoch
from .full_epoch._importance import permutation_importance
from .full_epoch._result import FullEpochDecoding, read_full_epoch_decoding
from .io._frames import to_data_frame
from .io._read_rdms import read_rdms
from .preprocessing._detrend import detrend_epochs, plot_detrending
from .preprocessing._highpass import highpass_kaiser
from .preprocessing._noise import (
    NoiseNormalizer,
    compute_noise_covariance,
    normalize_noise,
)
from .preprocessing._pseudo import make_pseudo_trials
from .redisca._music import music_dipoles, music_scan
from .redisca._redisca import ReDisCA, read_redisca
from .redisca._sliding import SlidingReDisCA, read_sliding_redisca, sliding_redisca
from .report._core import add_to_report
from .results._generalization import Generalization, read_generalization
from .results._importance import Importance, importance_interval
from .results._methods import get_methods
from .results._rdms import RDMs
from .results._read import read_result
from .results._record import get_chance
from .rsa._compare import compare_rdms, generalize_rdms
from .rsa._compute import compute_rdms
from .rsa._modalities import compare_modalities
from .rsa._models import make_model_rdms
from .rsa._regress import RDMRegression, read_rdm_regression, regress_rdms
from .rsa._reliability import NoiseCeiling, average_rdms, noise_ceiling, rdm_reliability
from .rsa._settings import compare_reliability
from .rsa._within_between import compare_within_between
from .searchlight._decode import searchlight_decode
from .searchlight._rsa import searchlight_rsa
from .stats._bayes import bayes_factors
from .stats._bootstrap import bootstrap_onset, bootstrap_peak
from .stats._evaluate import evaluate_models
from .stats._evaluation import ModelEvaluation, read_model_evaluation
from .stats._group import group_test
from .stats._inference import Inference, read_inference
from .stats._latency import (
    OnsetLatency,
    PeakLatency,
    read_onset_latency,
    read_peak_latency,
)
from .stats._permutation import permutation_test
from .stats._prevalence import Prevalence, prevalence, read_prevalence
from .study._study import Study, read_study
from .viz._evidence import plot_bayes_factors
from .viz._fusion import plot_fusion, plot_fusion_regions
from .viz._importance import plot_importance
from .viz._music import plot_music_scan
from .viz._reliability import plot_reliability
from .viz._scores import plot_scores
from .viz._sensors import plot_sensor_scores
from .viz._sources import plot_source_scores

__version__: str

__all__ = [
    "DisplacementCheck",
    "FullEpochClassifier",
    "FullEpochDecoding",
    "Generalization",
    "Importance",
    "Inference",
    "NoiseCeiling",
    "NoiseNormalizer",
    "PeakLatency",
    "Prevalence",
    "RDMRegression",
    "RDMs",
    "ReDisCA",
    "SlidingReDisCA",
    "Study",
    "WeiRD",
    "add_to_report",
    "average_rdms",
    "bayes_factors",
    "bootstrap_peak",
    "bootstrap_onset",
    "evaluate_models",
    "ModelEvaluation",
    "read_model_evaluation",
    "OnsetLatency",
    "read_onset_latency",
    "plot_bayes_factors",
    "check_displacement",
    "compare_modalities",
    "compare_rdms",
    "compare_reliability",
    "compare_within_between",
    "compute_fmri_rdms",
    "compute_noise_covariance",
    "compute_patterns",
    "compute_rdms",
    "decode",
    "decode_full_epoch",
    "decode_trials",
    "detrend_epochs",
    "fuse_searchlight",
    "generalize",
    "generalize_rdms",
    "get_chance",
    "get_methods",
    "group_test",
    "highpass_kaiser",
    "importance_interval",
    "make_model_rdms",
    "make_pseudo_trials",
    "music_dipoles",
    "music_scan",
    "noise_ceiling",
    "normalize_noise",
    "permutation_importance",
    "permutation_test",
    "plot_detrending",
    "plot_fusion",
    "plot_fusion_regions",
    "plot_importance",
    "plot_music_scan",
    "plot_reliability",
    "plot_scores",
    "plot_sensor_scores",
    "plot_source_scores",
    "prevalence",
    "rdm_reliability",
    "read_displacement_check",
    "read_full_epoch_decoding",
    "read_generalization",
    "read_inference",
    "read_peak_latency",
    "read_prevalence",
    "read_rdm_regression",
    "read_rdms",
    "read_redisca",
    "read_result",
    "read_sliding_redisca",
    "read_study",
    "regress_rdms",
    "searchlight_decode",
    "searchlight_rsa",
    "simulation",
    "sliding_redisca",
    "to_data_frame",
]
