import re
import runpy

import pytest
from helpers import ROOT

import gridparley
from gridparley.scenario.fields import Section

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


def test_the_transmission_example_is_valid(tmp_path):
    (tmp_path / "scenario.toml").write_text(blocks(ROOT / "docs/transmission.md", "toml")[0])
    assert list(gridparley.load_scenario(tmp_path).feeders) == ["suburb"]


@pytest.fixture(scope="module")
def generator():
    return runpy.run_path(str(ROOT / "docs/generate.py"))


def test_the_page_of_keys_is_up_to_date(generator):
    stored = generator["PAGE"].read_text(encoding="utf-8")
    assert stored == generator["page"](), "run `python docs/generate.py`"


def test_every_key_has_a_meaning_of_one_line(generator):
    page = generator["page"]()
    sections, keys = Section.__subclasses__(), {}
    for section in sections:
        sections += section.__subclasses__()
        if section.__module__.startswith("gridparley."):
            keys |= {
                (section.__name__, key): text
                for key, text in generator["meanings"](section).items()
            }
    assert len(keys) > 400
    assert [key for key, text in keys.items() if not text or "\n" in text] == []
    assert [
        key for key, text in keys.items() if f"| {text.split('Default: ')[0].strip()} |" not in page
    ] == []


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("[time]", "| `interval_minutes` | `5` | whole, 1 to 60 |"),
        ("[limits]", "| `vm_min_pu` | the network's, or 0.95 | > 0, < 2 |"),
        ("[[utilities]]", "| `tariff_per_kwh` | required | ≥ 0, or profile |"),
        ("[[homes]]", "| `wind` |  | as [`[homes.pv]`](#homespv) |"),
        ("[[microgrids]]", "| `load_error` | `[0.0, 0.0]` | list of 2: 0 to 1 |"),
        ("[mechanisms.game]", "| `solver` | `exact` | `exact`, `seeking` |"),
    ],
)
def test_rows_show_the_schemas_defaults_and_ranges(generator, table, row):
    page = generator["PAGE"].read_text(encoding="utf-8")
    assert row in page.split(f"### `{table}`")[1].split("###")[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
