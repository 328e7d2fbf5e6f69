"""A distribution as OpenTURNS' own XML, checked so that reading it runs no program and trusts no size."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from itertools import accumulate
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import openturns as ot

from otslra.storage._tree import Refusal

# OpenTURNS' formulas are a language. Without loops, vectors, strings and comments, each runs once through.
_LOOP = re.compile(r"(?<![a-z_])(for|while|repeat|until)(?![a-z0-9_])", re.IGNORECASE)
_FOREIGN = re.compile(r"[^\w\s.,;:=<>!&|?+\-*/%^(){}\[\]]|\w\s*\[|//|/\*", re.ASCII)
_LONGEST, _DEEPEST = 10_000, 50  # its parsers recurse on each operator and each bracket
_COUNTS = ("size_", "dimension_", "nbRows_", "nbColumns_", "nbSheets_")
_MOST_NODES = 10**4  # of a quadrature rule, which OpenTURNS builds from a dense matrix


def to_xml(distribution: ot.Distribution) -> str:
    """Raises ``ValueError`` for a distribution that ``from_xml`` would not give back."""
    with tempfile.TemporaryDirectory() as folder:
        study = _study(path := os.path.join(folder, "law.xml"))
        study.add("law", distribution)
        study.save()
        root = ElementTree.parse(path).getroot()
    if _holds_code(root):
        raise python_refusal()
    _split_scripts(root)
    text = ElementTree.tostring(root, encoding="unicode")
    try:
        from_xml(text)
    except ValueError as error:
        raise ValueError(
            f"The result cannot be saved, since it would not load: {error}. Fit with another distribution, "
            "or use pickle."
        ) from None
    return text


def from_xml(text: str) -> ot.Distribution:
    distribution = ot.Distribution()
    with tempfile.TemporaryDirectory() as folder:
        study = _study(write(text, os.path.join(folder, "law.xml")))
        try:
            study.load()
            study.fillObject("law", distribution)
        except (TypeError, RuntimeError):
            raise ValueError(f"OpenTURNS {ot.__version__} cannot read the XML of its distribution") from None
    return distribution


def write(text: str, path: str) -> str:
    """OpenTURNS gets the tree that was checked, not the text."""
    ElementTree.ElementTree(parse(text)).write(path, "utf-8", True)
    return path


def python_refusal() -> ValueError:
    return ValueError(
        "The distribution holds Python code, and a saved result holds none. Fit with an equivalent one of "
        "OpenTURNS, or use pickle, which does store code."
    )


def parse(text: str) -> Element:
    """The study: a list of objects, each of which refers only to earlier ones."""
    if "<!" in text.replace("<![CDATA[", ""):
        raise Refusal("its distribution declares XML entities")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"the XML of its distribution is malformed: {error}") from None
    if _holds_code(root) or any("{" in key for node in root.iter() for key in (node.tag, *node.attrib)):
        raise Refusal("its distribution holds Python code or foreign XML, which is never loaded")
    objects: dict[str | None, Element] = {}
    numbers = sum(map(len, root))
    for node in root:
        _check_object(node, objects, numbers)
        objects[node.get("id")] = node
    for formula in _formulas(root, objects):
        _check_formula(formula)
    return root


def _check_object(node: Element, earlier: dict[str | None, Element], numbers: int) -> None:
    def require(condition: object, fault: str) -> None:
        if not condition:
            raise ValueError(f"in the XML of its distribution, an object {node.get('class')!r} {fault}")

    def count(key: str, default: int = 1) -> int:
        require(_is_count(value := node.get(key, str(default))), f"has {key}={value!r}")
        return int(value)

    require(_is_count(node.get("id", "")) and node.get("id") not in earlier, "has no number of its own")
    for child in node:
        require(not len(child) and "class" not in child.attrib, "holds another")
        require(child.get("id") in earlier or child.tag != "object", "refers to none before it")
    items = [child.get("index") for child in node if "index" in child.attrib]
    require(items == [str(i) for i in range(len(items))], "has items out of order")
    require(count("size", 0) == len(items), f"declares {node.get('size')} items and holds {len(items)}")
    for key in _COUNTS:
        require(count(key) <= numbers, f"declares {key}={node.get(key)}, more than the XML holds")
    if "nbRows_" in node.attrib:
        require(
            count("nbRows_") * count("nbColumns_") * count("nbSheets_") == len(items), "has a false shape"
        )
    require(count("integrationNodesNumber_") <= _MOST_NODES, "asks for too many integration nodes")


def _is_count(text: str) -> bool:
    """In the one spelling that every reader takes for the same number."""
    return bool(re.fullmatch(r"0|[1-9][0-9]{0,17}", text))


def _formulas(root: Element, objects: dict[str | None, Element]) -> Iterator[str]:
    for node in root.iter():
        yield from (value for key, value in node.items() if "formula" in key.lower())
        if (
            "formula" in (node.get("member", "") + node.get("name", "")).lower()
            and "class" not in node.attrib
        ):
            yield from (item.text or "" for item in objects.get(node.get("id"), [node]))


def _check_formula(formula: str) -> None:
    depth = max(accumulate((c in "({[") - (c in ")}]") for c in formula), default=0)
    if found := _LOOP.search(formula):
        raise Refusal(f"a formula of its distribution has a loop ({found[0]!r}), which might never end")
    if found := _FOREIGN.search(formula):
        raise Refusal(f"a formula of its distribution has {found[0]!r}, which is no part of plain arithmetic")
    if len(formula) > _LONGEST or depth > _DEEPEST:
        raise Refusal(
            f"a formula of its distribution exceeds {_LONGEST} characters or {_DEEPEST} nested brackets"
        )


def _split_scripts(root: Element) -> None:
    """OpenTURNS saves one formula that assigns several outputs, but only loads one formula for each."""
    objects = {node.get("id"): node for node in root}
    for node in root.iterfind("object[@class='SymbolicEvaluation']"):
        members = {child.get("member"): objects[child.get("id")] for child in node.iterfind("object")}
        formulas, outputs = members["formulas_"], [item.text for item in members["outputVariablesNames_"]]
        if len(formulas) == 1 and (
            len(outputs) > 1 or re.search(rf"\b{outputs[0]}\s*:=", formulas[0].text or "")
        ):
            script = "".join(f"var {name} := 0; " for name in outputs) + (formulas[0].text or "").rstrip(
                "; \n"
            )
            formulas.remove(formulas[0])
            formulas.set("size", str(len(outputs)))
            for i, name in enumerate(outputs):
                item = ElementTree.SubElement(formulas, "string", index=str(i))
                item.text, item.tail = f"{script}; {name}", "\n"  # OpenTURNS expects a space between items


def _holds_code(root: Element) -> bool:
    """OpenTURNS stores each of its Python-backed objects as a pickle."""
    return any(
        "Python" in node.get("class", "") or "pyInstance" in node.get("name", "") for node in root.iter()
    )


def _study(path: str) -> ot.Study:
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(path))
    return study
