"""The manual's pages hang together. `test_examples.py` runs what they show."""

import re

import pytest
from manual import pages

each_page = pytest.mark.parametrize(
    "page", pages.PAGES, ids=lambda page: str(page.relative_to(pages.ROOT))
)


@each_page
def test_links_lead_somewhere_in_the_repository(page):
    for name, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if section:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert section in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@each_page
def test_no_example_escapes_being_run(page):
    for language, text in pages.blocks(page):
        assert language in ("sh", "python", "text", "shell", "bibtex")
        if language == "shell":
            for line in text.splitlines():
                assert line.startswith(("pip install ", "cd ", "make ", ".venv/bin/pytest "))


def test_the_index_lists_every_page_by_its_title():
    index = pages.DOCS / "index.md"
    for page in set(pages.DOCS.rglob("*.md")) - {index}:
        title = page.read_text().splitlines()[0].removeprefix("# ")
        assert f"[{title}]({page.relative_to(pages.DOCS)})" in index.read_text()


def test_pages_that_the_source_names_exist():
    named = set()
    for module in (pages.ROOT / "qfres_cli").rglob("*.py"):
        named.update(re.findall(r"docs/[\w/-]+\.md", module.read_text()))
    assert named
    assert [name for name in named if not (pages.ROOT / name).exists()] == []


@pytest.mark.parametrize("printed", ["error 0.9 of 255", "noise 0.5 of 255", ""])
def test_a_summary_that_has_changed_is_noticed(printed):
    pages.assert_prints("error 0.5 of 255", "error 0.51 of 255\nreport a.json")
    with pytest.raises((AssertionError, ValueError)):
        pages.assert_prints("error 0.5 of 255", printed)
