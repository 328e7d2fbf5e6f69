import numpy as np

from otslra.arguments._tables import Columns
from otslra.diagnostics._failures import failure_regions


def test_failures_at_random_gather_nowhere():
    generator, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        x = generator.random((generator.choice([30, 100, 400]), generator.choice([1, 3, 8])))
        failed = generator.random((len(x), 1)) < generator.choice([0.03, 0.1, 0.5])
        alarms += len(list(failure_regions(x, failed, Columns(tuple("abcdefgh")), ["y"])))
    assert alarms <= 4


def test_a_label_and_the_output_are_named():
    x = np.column_stack([np.arange(60) % 3, np.random.default_rng(0).random(60)])
    failed = np.column_stack([np.zeros(60, dtype=bool), x[:, 0] == 1])
    columns = Columns(("solver", "step"), {0: ("direct", "explicit", "implicit")}, (0,))
    (message,) = map(str, failure_regions(x, failed, columns, ["mass", "drag"]))
    assert (
        "for drag mostly where solver = 'explicit': 20 of the 20 runs there, against 0 of the 40" in message
    )
