"""The methods paragraph, of one result or of a group."""

import re
from collections.abc import Mapping, Sequence

from .._utils.log import warn
from .._utils.references import cited_in
from ._record import Record, stored_record

# A number, unless it is part of a word or of a quoted name.
_NUMBER = re.compile(r"'[^']*'(?<!\w's)|(?<![\w.])(-?\d[\d,]*(?<!,)(?:\.\d+)?)")
_SENTENCE_END = re.compile(r"(?<!\bal)\.\s+(?=[A-Z0-9])")


def get_methods(result: object) -> str:
    """Describe an analysis in words that can be pasted into a paper.

    Parameters
    ----------
    result : object
        Any result of this package, or a list or dict with one for each subject.

    Returns
    -------
    methods : str
        A paragraph with the settings, the seed and the version of the package. For a
        group it gives the range of whatever differs between subjects, such as the
        number of trials. The works that it cites follow, one to a line.

    See Also
    --------
    add_to_report, get_chance

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> methods = mrd.get_methods(mrd.decode(epochs, rng=0))
    >>> "Guggenmos" in methods
    True
    """
    from ._stack import as_parts, flatten, group_record, is_group, part_name

    if isinstance(result, Mapping):
        if any(is_group(x) and not as_parts(x) for x in result.values()):  # of groups
            return "\n\n".join(f"{key}: {get_methods(x)}" for key, x in result.items())
    results = flatten(result)
    if not results or None in map(stored_record, results.values()):
        raise TypeError(
            f"This {type(result).__name__} does not record its methods: it is not a "
            "result of mne-rsa-decode, or it lost the record in a file."
        )
    if str(getattr(result, "comment", "")).startswith("Grand average"):
        warn(
            "A grand average records the trial counts and settings of its first "
            "subject only. Pass the list of subjects to describe them all."
        )
    # Patterns and searchlights give each subject a result for each condition or model.
    parts: dict[str | None, dict[str, object]] = {}
    for name, member in results.items():
        parts.setdefault(part_name(member), {})[name] = member
    records = [group_record(subjects)[0] for subjects in parts.values()]
    text = " ".join(dict.fromkeys(_sentences(records))) if records[1:] else None
    return full_methods(records[0], text)


def _sentences(records: Sequence[Record]) -> list[str]:
    texts = [record.methods.strip().removesuffix(".") for record in records]
    return [f"{x}." for text in texts for x in _SENTENCE_END.split(text) if x]


def full_methods(record: Record, text: str | None = None) -> str:
    """Add the seed, the version and the references to a record's own sentences."""
    text = record.methods if text is None else text
    seed = "" if record.seed is None else f", with the random seed {record.seed}"
    text = f"{text} The analysis used mne-rsa-decode {record.version}{seed}.".strip()
    references = cited_in(text)
    return "\n".join([text, "", "References", *references] if references else [text])


def merge_methods(records: Sequence[Record]) -> str:
    """Write one text for several subjects, with ranges where their numbers differ."""
    # Sentences that differ only in numbers, or in the order of names, are one.
    alike: dict[tuple[str, ...], list[str]] = {}
    for record in records:
        sentences = _sentences([record])
        if record.seed is not None:
            sentences.append(f"The random seed of each subject was {record.seed}.")
        seen: list[tuple[str, ...]] = []
        for sentence in sentences:
            blank = _NUMBER.sub(lambda match: "0" if match[1] else match[0], sentence)
            seen.append(tuple(sorted(re.findall(r"\w+", blank))))
            # One text may have two such sentences, which must stay apart.
            alike.setdefault((*seen[-1], str(seen.count(seen[-1]))), []).append(
                sentence
            )
    if not alike:
        return ""

    n = len(records)
    merged = [f"Each of {n} subjects was analysed separately."]
    for sentences in alike.values():
        who = "" if len(sentences) == n else f"In {len(sentences)} of them: "
        merged.append(who + _with_ranges(sentences))
    counts = [count for record in records for count in record.counts or ()]
    if counts and max(counts) > 1 and len(counts) > n:
        span = _range([str(count) for count in counts])
        merged.append(f"There were {span} trials per condition and subject.")
    return " ".join(merged)


def _with_ranges(sentences: list[str]) -> str:
    numbers = [[x for x in _NUMBER.findall(sentence) if x] for sentence in sentences]
    ranges = map(_range, zip(*numbers, strict=True))
    return _NUMBER.sub(
        lambda match: next(ranges) if match[1] else match[0], sentences[0]
    )


def _range(numbers: Sequence[str]) -> str:
    ordered = sorted(numbers, key=lambda number: float(number.replace(",", "")))
    return "–".join(dict.fromkeys([ordered[0], ordered[-1]]))
