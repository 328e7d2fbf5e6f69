"""The manual names only what exists, and lists every setting and every page."""

import re
from pathlib import Path

import openturns as ot

import otslra
from otslra.arguments._settings import _DEFAULTS

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PAGES = {
    path.stem: path.read_text(encoding="utf-8")
    for path in (ROOT / "doc").glob("*.rst")
    if path.stem != "sg_execution_times"  # which a build of the gallery leaves there
}


def test_every_method_that_a_page_names_exists():
    classes = [getattr(otslra, name) for name in otslra.__all__]
    classes += [ot.Distribution, ot.Function, ot.Graph, ot.GridLayout, ot.Interval, ot.Sample]
    known = {name for each in classes for name in dir(each)}
    method = r"\b(?:get|set|compute|draw|add|export|is)[A-Z]\w+"
    named = {
        (page, name)
        for page, text in {**PAGES, "README": README}.items()
        for name in re.findall(method, text)
    }
    assert len(named) > 100
    assert not {(page, name) for page, name in named if name not in known}


def test_every_script_and_module_that_a_page_names_exists():
    folders = [ROOT, ROOT / "otslra", ROOT / "otslra" / "fitting"]
    named = {path for text in (README, *PAGES.values()) for path in re.findall(r"\b\w+/[\w/]+\.py\b", text)}
    assert len(named) > 20
    assert not {path for path in named if not any((folder / path).exists() for folder in folders)}


def test_the_settings_are_listed_with_their_defaults():
    listed = {}
    for key, value in re.findall(r"\* - ``([\w-]+)``\n +- (\S+)", PAGES["settings"]):
        if key.endswith("-"):
            owner = key
        else:
            listed[owner + key] = value
    assert listed == {key: str(value) for key, value in _DEFAULTS.items()}


def test_the_readme_links_to_every_page_of_text():
    linked = set(re.findall(r"\(doc/(\w+)\.rst\)", README))
    assert linked == PAGES.keys() - {"index", "reference", "bibliography"}
