"""The library's messages, with the command's options where they name Python's methods."""

import re

_PHRASES = {
    r"(result\.)?computeNextPoints(\(size\))?": '"otslra next"',
    r"the runs that getSuspectRuns\(\) lists": "these runs",
    r"give (it|them) the weight 0 with setWeights": r"leave \1 out with --skip-rows",
    r"\.str\.strip\(\)\.str\.lower\(\)": "a search and replace",
    r" If the design is meant so, set [\w-]+ to False in ot\.ResourceMap\.": "",
    "that the rows of the two samples match, ": "",
    r"give it the marginal ot\.Dirac": "give it the distribution Dirac",
    r" To use them, give that input a PolynomialBasis with transform='identity'\.": "",
    r"Give the inputs' distribution\.": "Give the inputs' distribution with --distribution.",
    r"\b(inputSample|outputSample)'s column \d+ \(([^)]*)\)": r"The column '\2'",
    "inputSample's columns": "The columns",
    r"\b(inputSample|outputSample)\b": "The table",
}


def for_the_command(message: str) -> str:
    """A message for someone who writes no Python."""
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    return message
