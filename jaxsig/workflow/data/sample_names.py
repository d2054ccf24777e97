"""Find a sample's name in a label that a pipeline, or R, has made of it."""

import re
from collections.abc import Sequence

_PIPELINE_WORDS = re.compile(
    r"[slr]?#|x|aligned|sorted(bycoord)?|out|tab|[bs]am|cram|f(ast)?q|gz|txt|[tc]sv|sf|quant|"
    r"abundance|genes|results|(feature)?counts?|readspergene|trimmed|dedup|markdup|merged"
)


def _file_stems(label: str) -> list[str]:
    """What a sample may be called whose column is named after a file, longest first."""
    *folders, name = re.split(r"[/\\]", label)
    ends = [found.start() for found in re.finditer(r"\.|_?(Aligned|ReadsPerGene)", name)]
    return [name, *(name[:end] for end in reversed(ends)), *folders[-1:]] if ends or folders else []


def _loosely(name: str) -> str:
    """The same for names that differ in case, or as R rewrites them: 1-a becomes X1.a."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[-. ]", ".", name.casefold()))


def locate(names: list[str], labels: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the labels that are each name, or the name of its file."""
    wanted = set(names)
    found: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        if label in wanted:
            found.setdefault(label, []).append(position)
    exact = set(found)
    if len(exact) < len(wanted) and len(labels) < 200 * len(names) + 2000:
        spelt = {_loosely(name): name for name in wanted}
        spelt = spelt if len(spelt) == len(wanted) else {}
        for position, label in enumerate(labels):
            stems = [] if label in exact else _file_stems(label)
            name = next((stem for stem in stems if stem in wanted), None)
            name = name or (None if label in exact else spelt.get(_loosely(label)))
            # "A.1" beside no "A" is another sample, not a file of A's.
            if name and name not in exact and not re.fullmatch(re.escape(name) + r"\.\d+", label):
                found.setdefault(name, []).append(position)
    return found


def _words(text: str) -> tuple[str, ...]:
    text = re.sub(r"(?=Aligned|ReadsPerGene)", " ", text).casefold()
    return tuple(re.findall(r"[^\W_]+|\+", re.sub(r"^x(?=\d)", "", text)))


def locate_within(names: list[str], labels: Sequence[str]) -> dict[str, list[int]]:
    """The same where a name's words stand among others.

    Those others must be a pipeline's own, or the same for all samples: a name inside a longer one
    may as well be another sample.
    """
    by_words = {_words(name): name for name in set(names)}
    if len(by_words) < len(set(names)) or () in by_words or len(labels) > 200 * len(names) + 2000:
        return {}
    found: dict[str, list[int]] = {}
    lengths, additions = sorted({*map(len, by_words)}, reverse=True), set()
    for position, label in enumerate(labels):
        words = _words(label)
        for size in lengths:  # the longest name wins, as WT_1_b does over WT_1
            starts = [n for n in range(len(words) - size + 1) if words[n : n + size] in by_words]
            if len({words[start : start + size] for start in starts}) == 1:
                name = words[starts[0] : starts[0] + size]
                rest = [re.sub(r"\d+", "#", word) for word in words if word not in name]
                if rest != ["#"] or not label.split(".")[-1].isdigit():
                    found.setdefault(by_words[name], []).append(position)
                    additions.add(tuple(w for w in rest if not _PIPELINE_WORDS.fullmatch(w)))
            if starts:
                break
    several = any(len(positions) > 1 for positions in found.values())
    return found if len(additions) == 1 or (several and len(found) == len(by_words)) else {}
