"""Edited files give a result, or an error that names the cause, under a cap on memory and time."""

import copy
import io
import json
import os
import random
import re
import sys
import zipfile

import numpy as np
import openturns as ot
import pytest

import otslra
from otslra.storage._stored_distributions import describe_distribution

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

# Processor time is capped, not the time on the clock, so that a busy machine passes too.
LOADER = """
import json, pathlib, resource, signal, sys, openturns as ot, otslra
ot.Log.Show(ot.Log.NONE)
memory = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2**30
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.case")):
    print(path.name, file=sys.stderr, flush=True)
    signal.setitimer(signal.ITIMER_PROF, 10)
    try:
        otslra.LowRankResult.Load(path)
        print(json.dumps("loaded"))
    except ValueError as error:
        print(json.dumps(str(error).removeprefix(str(path))))
"""
EDITS = int(os.environ.get("OTSLRA_FUZZ_EDITS", "80"))  # of each file
NAMED = re.compile(r"at or near \w|not safe to load|not a saved otslra|format version|array '|mostly for")
VALUES = [None, True, "", "Normal", -1, 0, 1, 3, 2**31, 10**30, 0.5, 1e308, [], {}, [[]], [0] * 3, ["a"]]
NUMBERS = [0.0, -1.0, 0.5, 1e-320, 1e9, 1e18, 1e308, -1e308, np.inf, np.nan]


def unpack(result, folder):
    result.save(folder / "original")
    with zipfile.ZipFile(folder / "original") as archive:
        return json.loads(archive.read("result.json")), np.load(io.BytesIO(archive.read("numbers.npy")))


def outcomes(cases, folder, python):
    for number, (tree, numbers) in enumerate(cases):
        with zipfile.ZipFile(folder / f"{number:05}.case", "w") as archive:
            archive.writestr("result.json", json.dumps(tree))
            with archive.open("numbers.npy", "w") as stream:
                np.save(stream, numbers)
    return [json.loads(line) for line in python(LOADER, folder).splitlines()]


def places(node):
    """Each container of the tree with each of its keys, whatever keys the format has."""
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def mutated(tree, numbers, rng):
    tree, numbers = copy.deepcopy(tree), numbers.copy()
    by_name = {}  # so that a key that occurs once is hit as often as one that occurs in every tensor
    for node, key in places(tree):
        by_name.setdefault(key if isinstance(key, str) else "", []).append((node, key))
    node, key = rng.choice(by_name[rng.choice(sorted(by_name))])
    old, way = node[key], rng.random()
    if isinstance(old, dict) and "start" in old and np.prod(old["shape"]) and way < 0.6:
        numbers[old["start"] + rng.randrange(int(np.prod(old["shape"])))] = rng.choice(NUMBERS)
    elif isinstance(old, list) and way < 0.3:
        node[key] = rng.choice([old * 50, old[1:], old[::-1]])
    elif way < 0.7:
        node[key] = rng.choice(VALUES)
    elif way < 0.9:
        other, name = rng.choice(rng.choice(list(by_name.values())))
        node[key] = copy.deepcopy(other[name])
    else:
        del node[key]
    return tree, numbers


def mutated_xml(tree, numbers, rng):
    tree = copy.deepcopy(tree)
    law = rng.choice([node for node, key in places(tree) if key == "xml"])
    found = rng.choice(list(re.finditer(r'(?<==")[^"]*(?=")|(?<=>)[^<>\s][^<>]*(?=<)', law["xml"])))
    new = rng.choice(["", "0", "1", "2", "7", "-1", "1000000000", "nan", "true", "Point", "Normal"])
    law["xml"] = law["xml"][: found.start()] + new + law["xml"][found.end() :]
    return tree, numbers


@pytest.fixture(scope="module")
def many_laws(polynomial):
    laws = [
        ot.CompositeDistribution(ot.SymbolicFunction("x", "exp(x)"), ot.Uniform()),
        ot.Hypergeometric(20, 8, 6),
        ot.Mixture([ot.Normal(), ot.Uniform(2, 3)], [0.3, 0.7]),
        ot.TruncatedDistribution(ot.Gumbel(), ot.Interval(0.0, 3.0)),
        ot.KernelMixture(ot.Normal(), [0.5], ot.Sample([[0.0], [1], [4]])),
        ot.Histogram(-1.0, [1, 2], [3, 1]),
    ]
    return polynomial(ot.JointDistribution(laws), (1, 2), mixing=np.ones((3, 2)))


def test_random_edits(every_basis, many_laws, python, tmp_path):
    x = (law := ot.Normal(2)).getSample(30)
    algorithm = otslra.SparseLowRankAlgorithm(
        x, ot.SymbolicFunction(["a", "b"], ["exp(a + b^2 / 9)"])(x), law
    )
    algorithm.run()
    fitted = algorithm.getResult()
    rng, files = random.Random(0), [unpack(each, tmp_path) for each in (every_basis, fitted, many_laws)]
    cases = files + [mutated(*file, rng) for file in files for _ in range(EDITS)]
    cases += [mutated_xml(*files[-1], rng) for _ in range(EDITS // 20)]
    said = outcomes(cases, tmp_path, python)
    assert said[:3] == ["loaded"] * 3 and len(said) == len(cases)
    errors = [text for text in said if text != "loaded"]
    assert len(errors) > len(cases) / 2
    assert not [text for text in errors if not NAMED.search(text) or "truncated" in text]


def test_small_files_that_ask_for_much(many_laws, python, tmp_path):
    original, numbers = unpack(many_laws, tmp_path)
    cases, expected = [], []

    def case(words, edit, values=numbers):
        edit(tree := copy.deepcopy(original))
        cases.append((tree, values))
        expected.append(words)

    def xml(words, old, new, text=original["distribution"]["parts"][0]["xml"]):
        assert old in text
        case(words, lambda tree: tree["distribution"]["parts"][0].update(xml=text.replace(old, new)))

    def nest(tree, depth):
        parts = tree["distribution"]["parts"]
        for _ in range(depth):
            parts[0] = {"class": "Mixture", "description": ["x"], "parts": [parts[0]]}

    huge = numbers.copy()
    huge[original["distribution"]["parts"][1]["parameters"]["start"]] = 1e9
    case("support of its Hypergeometric", dict, huge)
    case("array 'x'", lambda tree: tree["x"].update(shape=[10**9, 6]))
    case("array 'x'", lambda tree: tree["x"].update(shape=[2] * 10**5))
    fourier = {"group": 0, "state": {"class": "FunctionBasis", "family": "Fourier", "size": 2048}}
    case("used by no component", lambda tree: tree["bases"].extend([fourier] * 10**4))
    case("at or near components[1]", lambda tree: tree["components"][1].update(tensor="text"))
    case("nests more than", lambda tree: nest(tree, 100))
    for loop in "while (1) {x}", "FOR (;1;) {x}", "repeat x until (0)", "2while(1){x}":
        xml("has a loop", "exp(x)", loop)
    xml("holds another", "exp(x)", "wh<a/>ile (1) {x}")
    xml("plain arithmetic", "exp(x)", "var v[2000000000]; v[x]")
    xml("nested brackets", "exp(x)", "(" * 300 + "x" + ")" * 300)
    xml("characters", "exp(x)", "x" + "+x" * 10**5)
    xml("crashes OpenTURNS", 'class="FunctionImplementation"', 'class="Point"')
    xml("items and holds", 'size="1"', 'size="1000000000"')
    xml("more than the XML holds", 'dimension_="1"', 'dimension_="1000000000"')
    inside = describe_distribution(ot.Distribution(ot.MaximumDistribution(ot.Hypergeometric(20, 8, 6), 2)))[
        "xml"
    ]
    xml("support of its Hypergeometric", 'n_="20"', 'n_="1000000000"', inside)
    for words, text in zip(expected, outcomes(cases, tmp_path, python), strict=True):
        assert words in text
