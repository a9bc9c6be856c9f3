import re
from importlib import import_module

import pytest
from helpers import ROOT

import gridparley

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


def test_every_scenario_key_is_documented():
    code = " ".join(
        re.findall(r"`[^`\n]+`", "".join(page.read_text(encoding="utf-8") for page in PAGES))
    )
    source = ROOT / "src"
    paths = [
        *source.glob("gridparley/scenario/*.py"),
        *source.glob("gridparley/markets/**/options.py"),
    ]
    modules = [".".join(path.relative_to(source).with_suffix("").parts) for path in paths]
    sections = [
        each
        for module in map(import_module, modules)
        for each in vars(module).values()
        if hasattr(each, "model_fields")
    ]
    keys = {key for section in sections for key in section.model_fields}
    assert len(keys) > 100
    assert keys - set(re.findall(r"\w+", code)) == set()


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
