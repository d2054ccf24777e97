"""The warnings of several results, each said once."""

import re

from jaxsig.errors import listing

# A number that stands as a word. A quoted name is matched first, so that none is found within it.
_NUMBER = re.compile(r"(?<!\w)'[^']*'|(?<= )(\d[\d,]*(?:\.\d+)?)(?=[ %]|-fold)")


def _with_ranges(notes: list[str]) -> str:
    """One note for several that differ only in their numbers."""
    columns = zip(*map(_NUMBER.findall, notes), strict=True)

    def spanned(found: re.Match) -> str:
        numbers = sorted(set(next(columns)), key=lambda text: float(text.replace(",", "") or 0))
        return found[0] if len(numbers) == 1 else f"{numbers[0]} to {numbers[-1]}"

    return _NUMBER.sub(spanned, notes[0])


def said_once(warnings: dict[str, list[str]]) -> list[str]:
    """From each result's warnings, by its name. One that is not about all names its results."""
    alike: dict[str, dict[str, str]] = {}
    for name, notes in warnings.items():
        for note in notes:
            pattern = _NUMBER.sub(lambda found: "0" if found[1] else found[0], note)
            is_another = alike.get(pattern, {}).get(name, note) != note  # of the same result
            alike.setdefault(note if is_another else pattern, {})[name] = note
    return [
        f"In {listing(found)}: " * (len(found) < len(warnings)) + _with_ranges([*found.values()])
        for found in alike.values()
    ]
