"""Which labels of several columns are one, though they are written differently.

Each function takes a list of keys for each column, and gives the same key to those that match.
"""

import re
from collections.abc import Mapping, Sequence

type Keys = list[list[str]]
type Codes = Sequence[str | None]
"""For each key, the code of which it is the value label, if it is one."""

TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "0"), 0.0),
}
_DASH = re.compile(r" ?[-\u2010-\u2015\u2212] ?")
_MARK = r"[-\s_.,;:'\"`\u2018\u201c\u201d()\[\]/\\\u00b7!?]"
# A mark between digits says something, and so does the minus of a grade such as "A-".
_IDLE_MARK = re.compile(rf"(?!-$)((?<!\d){_MARK}|{_MARK}(?!\d))")


def bare_name(key: str) -> str:
    """A name without its spaces and punctuation."""
    key = _DASH.sub("-", key.replace("&", "and"))
    if not any(map(str.isalpha, key)):
        return key
    return _IDLE_MARK.sub("", key)


def without_zeros(key: str) -> str:
    """A code without the zeros that pad it."""
    if not key.isdecimal():
        return key
    return key.lstrip("0") or "0"


def _as_decimal(key: str) -> str:
    found = re.fullmatch(r"(-?\d+)[.,](\d*[1-9])0*", key)
    return f"{found[1]}.{found[2]}" if found else key


def with_names_joined(keys: Keys) -> Keys:
    """'St. Mary' is 'St Mary' and 'StMary', unless one column has two of those."""
    if len(set(map(frozenset, keys))) == 1:
        return keys
    names = {key: bare_name(key) for column in keys for key in column}
    first: dict[str, str] = {}
    unclear = set()
    for column in keys:
        in_column: dict[str, str] = {}
        for key in column:
            first.setdefault(names[key], key)
            if in_column.setdefault(names[key], key) != key:
                unclear.add(names[key])
    return [
        [key if names[key] in unclear else first[names[key]] for key in column] for column in keys
    ]


def with_numbers_joined(keys: Keys) -> Keys:
    """A spreadsheet turns 06 into 6, 1,50 into 1.5 and TRUE into 1.

    That is undone, unless one column holds both forms.
    """
    loosenings = [without_zeros, _as_decimal]
    spellings = set(map(frozenset, keys))
    if len(spellings) > 1 and all(key in TRUTH for key in frozenset().union(*spellings)):
        loosenings.append(lambda key: str(TRUTH[key]))
    for loosen in loosenings:
        loose = [[loosen(key) for key in column] for column in keys]
        if all(len(set(new)) == len(set(old)) for new, old in zip(loose, keys, strict=True)):
            keys = loose
    return keys


def with_codes_joined(keys: Keys, codes: Sequence[Codes], joins_labels: bool) -> Keys:
    """A code is the value label that another column gives it.

    Args:
        joins_labels: Whether two labels of one code are joined too.
    """
    keys = list(keys)
    for source, source_codes in enumerate(codes):
        pairs = zip(source_codes, keys[source], strict=True)
        label_of = {without_zeros(code): key for code, key in pairs if code is not None}
        if not label_of:
            continue
        known = set(keys[source])
        for other, other_codes in enumerate(codes):
            if other == source:
                continue
            keys[other] = _codes_as_labels(keys[other], other_codes, label_of, known)
            if joins_labels and other > source:
                keys[other] = _relabelled(keys[other], other_codes, label_of, known)
    return keys


def _codes_as_labels(
    keys: list[str], codes: Codes, label_of: Mapping[str, str], known: set[str]
) -> list[str]:
    by_code = [
        label_of.get(without_zeros(key), key) if code is None else key
        for key, code in zip(keys, codes, strict=True)
    ]
    # Where labels are numbers too, as with 1 = "0" and 2 = "1", the better reading serves for all.
    is_unclear = any(
        key in known and key != label for key, label in zip(keys, by_code, strict=True)
    )
    if is_unclear and len(known.intersection(by_code)) <= len(known.intersection(keys)):
        return keys
    return by_code


def _relabelled(
    keys: list[str], codes: Codes, label_of: Mapping[str, str], known: set[str]
) -> list[str]:
    """Only if no label has another code there, which would show that the codes differ."""
    by_code = []
    for key, code in zip(keys, codes, strict=True):
        label = None if code is None else label_of.get(without_zeros(code))
        if code is not None and key in known and label != key:
            return keys
        by_code.append(label or key)
    return by_code
