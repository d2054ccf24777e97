"""Which samples are controls, and which of those each perturbation is compared with.

The column that holds the control's name says what was done. Each other column is one of:

- a slot, such as a second guide, which takes the same words. A control has nothing active in it.
- a setting in which the controls differ, such as the time. A perturbation gets those of its own.
- a detail that the controls lack or share, such as a dose, or the name of a guide.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.io.numbers import looks_numeric
from jaxsig.workflow.data.columns import SEPARATOR, is_blank, joined, sheet_column
from jaxsig.workflow.design.r_spelling import label_of

Row = tuple[str, ...]  # a value for each column, which may be empty

_DOSE = re.compile(r"dos(e|age)|conc|amount|(^|[\W_])([nuµμm]m|moi)($|[\W_])", re.IGNORECASE)
_TIME = re.compile(r"time|hour|day|minute|week|(^|[\W_])(h|hrs?|t)($|[\W_])", re.IGNORECASE)


class Assignment(NamedTuple):
    """Each sample's label (n,), and for each label that of its control. A control is its own."""

    labels: np.ndarray
    control_of: dict[str, str]
    name: str  # of all the controls together
    negatives: list[str]


def _text(column: pd.Series) -> list[str]:
    codes, values = pd.factorize(column.mask(is_blank(column)).to_numpy())
    if values.dtype.kind == "f":  # by way of text, or 0.1 in single precision is 0.100000001
        values = [float(str(value)) for value in values]
    words = [*(label_of(value).strip() for value in values), ""]
    return [words[code] for code in codes]


def _label(row: Iterable[str]) -> str:
    return SEPARATOR.join(filter(None, row))


def _words(value: Any) -> Row:
    parts = value if isinstance(value, tuple | list) else [value]
    return tuple(label_of(each).strip() for each in parts if not pd.isna(each) and each != "")


class _Sheet:
    """The distinct rows of the columns that name the perturbations."""

    def __init__(self, rows: Iterable[Row], columns: Sequence[str]) -> None:
        self.rows, self.columns = sorted(set(rows)), list(columns)

    def values(self, column: int, rows: Iterable[Row] | None = None) -> set[str]:
        return {row[column] for row in (self.rows if rows is None else rows)}

    def starting_with(self, words: Row) -> list[Row]:
        """By whole values, so that NT is not the start of a guide called "NT / KLF1"."""
        name = _label(words)
        return [r for r in self.rows if any(_label(r[:n]) == name for n in range(1, len(r) + 1))]

    def named(self, words: Row, kind: str) -> list[Row]:
        if found := self.starting_with(words):
            return found
        error = unknown(kind, _label(words), sorted(self.values(0)))
        homes = [name for n, name in enumerate(self.columns) if _label(words) in self.values(n)]
        hint = f" It is a value of {homes[0]!r}: name that column first." if homes else ""
        raise InputError(f"{error}{hint}")


def _wanted(control: Any, sheet: _Sheet) -> list[Row]:
    """Each label that ``control`` gives. A tuple is one label, in a value for each column."""
    if isinstance(control, str) or not isinstance(control, Iterable):
        return [_words(control)]
    several = list(dict.fromkeys(map(_words, control)))
    whole = tuple(word for each in control for word in _words(each))
    if not whole:
        raise InputError("`control` must name at least one level.")
    labels = len(several) == len(whole) and all(map(sheet.starting_with, several))
    is_one = bool(sheet.starting_with(whole)) and (isinstance(control, tuple) or not labels)
    return [whole] if is_one else several


def _slots(sheet: _Sheet, controls: set[str]) -> list[int]:
    agents = {word for word in sheet.values(0) if not looks_numeric(word)}
    return [
        column
        for column in range(1, len(sheet.columns))
        if any(r[column] in agents and (r[column] != r[0] or r[0] in controls) for r in sheet.rows)
    ]


def _inactive(
    sheet: _Sheet, candidates: list[Row], slots: list[int], controls: set[str]
) -> list[Row]:
    """Those with nothing but a control, a blank, or the one word for nothing, in each slot."""
    agents = sheet.values(0) - controls
    for column in slots:
        plain = [row for row in candidates if row[column] in {"", *controls}]
        others = [row for row in candidates if row[column] not in agents]
        if not plain and len(sheet.values(column, others)) != 1:
            raise InputError(
                f"It is unclear which of {listing(map(_label, candidates))} is the control, as "
                f"{sheet.columns[column]!r} holds perturbations too. Name it whole in `control`."
            )
        candidates = plain or others
    return candidates


def _is_setting(sheet: _Sheet, column: int, controls: list[Row], treated: list[Row]) -> bool:
    """Whether controls that differ in this column must be kept apart."""
    own = sheet.values(column, controls)
    if len(own) == 1 or own <= {"", "0"}:
        return False
    if (own - {""}) & sheet.values(column, treated):
        return True
    if all(looks_numeric(value) for value in own - {""}):  # one dose for each vehicle is no setting
        return len({(row[0], row[column]) for row in controls}) > len(sheet.values(0, controls))
    pairs = {(row[0], row[column]) for row in sheet.rows}
    names_guides = "" not in sheet.values(column) and len(pairs) == len(sheet.values(column))
    return not names_guides or bool(_TIME.search(sheet.columns[column]))


def _unmatched(name: str, lacking: list[Row], controls: list[Row]) -> InputError:
    return InputError(
        f"No control has the {name} of {listing(map(_label, lacking))}; the controls are "
        f"{listing(map(_label, controls))}. Add such controls, or `exclude` those samples. If the "
        f"{name} does nothing to a control, leave it empty for them in the sheet; or name one "
        f"whole, as control={_label(controls[0])!r}, to compare all with it."
    )


def _check_shared_value(
    sheet: _Sheet, column: int, controls: list[Row], treated: list[Row], notes: list[str]
) -> None:
    """All the controls have one value. That is harmless for a dose, and not for a cell line."""
    name, value = sheet.columns[column], controls[0][column]
    lacking = [row for row in treated if row[column] not in (value, "")]
    timed, shared = _TIME.search(name), value in sheet.values(column, treated)
    if not (value and lacking) or _DOSE.search(name) or (value == "0" and not timed):
        return
    if shared:
        raise _unmatched(repr(name), lacking, controls)
    if timed:
        notes.append(
            f"The controls have {name} {value}, and no perturbation has. Whatever changes with "
            f"{name!r} alone will look like an effect."
        )


def _best_match(row: Row, groups: Iterable[Row], settings: list[int]) -> Row | None:
    """The group of controls that says most, and nothing else than the row. A blank fits all."""
    own = [row[column] for column in settings]
    fitting = [g for g in groups if all(a in ("", b) for a, b in zip(g, own, strict=True))]
    fitting.sort(key=lambda group: group.count(""))
    tied = len(fitting) > 1 and fitting[0].count("") == fitting[1].count("")
    return fitting[0] if fitting and not tied else None


def _match(
    sheet: _Sheet, controls: list[Row], settings: list[int], name: str, notes: list[str]
) -> tuple[dict[Row, str], dict[Row, str]]:
    """The labels of the rows that serve as controls, and the control's label for each other row."""
    groups: dict[Row, list[Row]] = defaultdict(list)
    for row in controls:
        groups[tuple(row[column] for column in settings)].append(row)
    serving = set(controls)
    found = {row: _best_match(row, groups, settings) for row in sheet.rows if row not in serving}
    if lacking := [row for row, group in found.items() if group is None]:
        raise _unmatched(" and ".join(repr(sheet.columns[c]) for c in settings), lacking, controls)
    used = set(found.values())
    for group in [each for each in groups if each not in used]:
        # Beside a plain NT, an "NT / KLF1" that is no one's control is a perturbation.
        if (plainer := _best_match(groups[group][0], filter(None, used), settings)) is not None:
            found |= dict.fromkeys(groups.pop(group), plainer)
        elif found:
            notes.append(f"No perturbation matches the control {_label(groups[group][0])!r}.")

    def label(group: Any) -> str:
        rows = groups[group]
        return name if len(groups) == 1 else _label(rows[0] if len(rows) == 1 else (lead, *group))

    lead = " + ".join(sorted(sheet.values(0, controls)))
    own = {row: label(group) for group, rows in groups.items() for row in rows}
    return own, {row: label(group) for row, group in found.items()}


def _note_spellings(sheet: _Sheet, controls: set[str], notes: list[str]) -> None:
    """A slip in typing would make a perturbation of some controls, or two of one."""

    def loosely(word: str) -> str:
        return re.sub(r"[\s_.,;-]+(?=[^\W\d])|(?<=[^\W\d])[\s_.,;-]+(?=\d|$)", "", word)

    for column, name in enumerate(sheet.columns):
        spellings = defaultdict(list)
        for word in sorted(sheet.values(column)):
            spellings[loosely(unicodedata.normalize("NFKC", word).casefold())].append(word)
        for alike in (each for each in spellings.values() if len(each) > 1):
            if not controls.issuperset(alike):
                fix = " If all are controls, give each as a `control`." * bool(controls & {*alike})
                notes.append(
                    f"The values {listing(alike)} of {name!r} differ only in case or punctuation. "
                    f"They are kept apart; check their spelling.{fix}"
                )
    if absent := sorted({"NA", "nan", "<NA>"} & sheet.values(0) - controls):
        notes.append(f"{listing(absent)} is taken as a perturbation, not as a missing value.")


def assign_controls(
    samples: pd.DataFrame, columns: Sequence[str], control: Any, negative: list, notes: list[str]
) -> Assignment:
    """Label the samples, and match each perturbation with its control; or refuse, if unclear."""
    cells = [_text(sheet_column(samples, name)) for name in columns]
    if len(empty := samples.index[np.array(cells[0]) == ""]):
        raise InputError(
            f"The sample sheet has no {columns[0]!r} for {listing(empty)}. Fill it in, or "
            "`exclude` those samples."
        )
    rows = list(zip(*cells, strict=True))
    sheet = _Sheet(rows, columns)
    wanted = _wanted(control, sheet)
    candidates = {words: sheet.named(words, "control level") for words in wanted}
    leading = sheet.values(0, (row for each in candidates.values() for row in each))
    slots = _slots(sheet, leading)
    _note_spellings(sheet, leading, notes)

    # A value that the user spelt out is not for us to doubt.
    spelt = {_label(words) for words in wanted} - leading
    whole = [row for each in candidates.values() for row in each if _label(row) in spelt]
    rest = sorted({row for each in candidates.values() for row in each} - {*whole})
    controls = sorted([*whole, *(rest and _inactive(sheet, rest, slots, leading))])
    treated = sorted({*sheet.rows} - {*controls})
    others = [column for column in range(1, len(columns)) if column not in slots]
    settings = [column for column in others if _is_setting(sheet, column, controls, treated)]
    for column in others if rest else ():
        if len(values := sheet.values(column, controls)) == 1:
            _check_shared_value(sheet, column, controls, treated, notes)
        elif column not in settings and not values <= {"", "0"}:
            notes.append(
                f"The controls differ in {columns[column]!r}, which matches no perturbation's, and "
                f"are pooled: {listing(map(_label, controls))}."
            )

    name = " + ".join(map(_label, wanted))
    own, control_of = _match(sheet, controls, settings, name, notes)
    label = own | dict(zip(control_of, joined(zip(*control_of, strict=True)), strict=True))
    named = [r for each in negative for r in sheet.named(_words(each), "negative perturbation")]
    harmless = sheet.values(0, named) | {""} | {row[c] for row in controls for c in (0, *slots)}
    spelt = {_label(_words(each)) for each in negative}
    negatives = [r for r in named if _label(r) in spelt or all(r[c] in harmless for c in slots)]
    return Assignment(
        np.array([label[row] for row in rows], object),
        {label[row]: each for row, each in (own | control_of).items()},
        name,
        [label[row] for row in negatives],
    )
