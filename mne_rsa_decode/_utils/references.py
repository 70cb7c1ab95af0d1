"""The works that methods paragraphs and docstrings cite."""

import re

# A text cites one of these by the first author's surname and the year.
_REFERENCES = """\
Benjamini Y, Yekutieli D (2001). The control of the false discovery rate in multiple \
testing under dependency. Annals of Statistics, 29, 1165-1188.
Cichy RM, Pantazis D (2017). Multivariate pattern analysis of MEG and EEG: a \
comparison of representational structure in time and space. NeuroImage, 158, 441-454.
Csaky R, van Es MWJ, Parker Jones O, Woolrich M (2023). Interpretable full-epoch \
multiclass decoding for M/EEG.
de Cheveigné A, Arzounian D (2018). Robust detrending, rereferencing, outlier \
detection, and inpainting for multichannel data. NeuroImage, 172, 903-912.
Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance \
levels. Journal of Business and Economic Statistics, 1, 292-298.
Guggenmos M, Schmack K, Sterzer P (2016). WeiRD: a fast and performant multivoxel \
pattern classifier. International Workshop on Pattern Recognition in Neuroimaging.
Guggenmos M, Sterzer P, Cichy RM (2018). Multivariate pattern analysis for MEG: a \
comparison of dissimilarity measures. NeuroImage, 173, 434-447.
Haufe S, Meinecke F, Görgen K, et al. (2014). On the interpretation of weight vectors \
of linear models in multivariate neuroimaging. NeuroImage, 87, 96-110.
Hesterberg TC (2015). What teachers should know about the bootstrap. The American \
Statistician, 69, 371-386.
Ince RAA, Paton AT, Kay JW, Schyns PG (2021). Bayesian inference of population \
prevalence. eLife, 10, e62461.
Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. \
Journal of Neuroscience Methods, 164, 177-190.
Mosher JC, Leahy RM (1999). Source localization using recursively applied and \
projected (RAP) MUSIC. IEEE Transactions on Signal Processing, 47, 332-340.
Ossadtchi A, Semenkov I, Zhuravleva A, Kozunov V, Serikov O, Voloshina E (2024). \
Representational dissimilarity component analysis (ReDisCA). NeuroImage, 301, 120868.
Rouder JN, Speckman PL, Sun D, Morey RD, Iverson G (2009). Bayesian t tests for \
accepting and rejecting the null hypothesis. Psychonomic Bulletin & Review, 16, 225-237.
Rousselet GA (2025). Using cluster-based permutation tests to estimate MEG/EEG onsets: \
how bad is it? European Journal of Neuroscience, 61, e16618.
Schütt HH, Kipnis AD, Diedrichsen J, Kriegeskorte N (2023). Statistical inference on \
representational geometries. eLife, 12, e82566.
Smith SM, Nichols TE (2009). Threshold-free cluster enhancement. NeuroImage, 44, 83-98.
Teichmann L, Moerel D, Baker C, Grootswagers T (2022). An empirically driven guide on \
using Bayes factors for M/EEG decoding. Aperture Neuro, 2.
van Driel J, Olivers CNL, Fahrenfort JJ (2021). High-pass filtering artifacts in \
multivariate classification of neural time series data. Journal of Neuroscience \
Methods, 352, 109080.
Worsley KJ (1994). Local maxima and the expected Euler characteristic of excursion \
sets of χ², F and t fields. Advances in Applied Probability, 26, 13-42.
"""


def _surname_and_year(reference: str) -> tuple[str, str]:
    surname = re.findall(r"[A-Z]\w+", reference)[0]
    year = re.findall(r"\((\d{4})\)", reference)[0]
    return surname, year


REFERENCES = {_surname_and_year(line): line for line in _REFERENCES.splitlines()}


def cited_in(text: str) -> list[str]:
    """List the references that a text cites."""
    return [
        reference
        for (surname, year), reference in REFERENCES.items()
        if re.search(rf"\b{surname}\b[^()\d]{{0,25}}\(?{year}", text)
    ]
