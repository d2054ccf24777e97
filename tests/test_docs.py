import operator
import re
import shlex
from pathlib import Path

import pytest

import jaxsig
from docs import make_reference
from jaxsig.cli.arguments import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text(encoding="utf-8") == make_reference.page()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!https)([\w./-]+)#?([\w-]*)\)", text):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
    for command in re.findall(
        r"^jaxsig ((?:run|screen|scan|stats|tail|demo) .*)", text.replace("\\\n", ""), re.M
    ):
        assert build_parser().parse_args(shlex.split(command)).command == command.split()[0]


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ("run", "analyze"),
        ("screen", "analyze_screen"),
        ("scan", "fit"),
        ("scan", "Fit.scan"),
        ("stats", "analyze_stats"),
        ("tail", "analyze_pvalues"),
    ],
)
def test_every_keyword_has_a_flag(command, function, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--([\w-]+)", capsys.readouterr().out))
    keywords = set(operator.attrgetter(function)(jaxsig).__kwdefaults__) - {"write_back"}
    assert {keyword.replace("_", "-") for keyword in keywords} <= flags
