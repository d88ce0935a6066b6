"""Altered files, and cells of text."""

import json
import logging
import os
import random

from cmenet._runtime.errors import InputError

ROUNDS = int(os.environ.get("CMENET_FUZZ_ROUNDS", 150))
VALUES = [
    None,
    True,
    -1,
    0,
    10**30,
    1.5,
    "",
    "inf",
    "x",
    [],
    [None],
    {},
    {"type": "int", "values": [1]},
]


def altered(document, rng):
    """A copy with one value, somewhere in it, removed or replaced."""
    node = document = json.loads(json.dumps(document))
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85):
            break
        node = node[key]
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = rng.choice(VALUES)
    return document


def fuzz(attempt):
    """Each attempt must work or raise an InputError, and some must be refused."""
    refused = 0
    logging.disable(logging.WARNING)
    try:
        for seed in range(ROUNDS):
            try:
                attempt(random.Random(seed))
            except InputError:
                refused += 1
    finally:
        logging.disable(logging.NOTSET)
    assert refused > ROUNDS / 10


ROWS = [
    ["id", "höhe", "a", "b"],
    ["007", "1.5", "1", "-1"],
    ["zoë", "-0.25", "-1", "1"],
    ["c", "NA", "1", "1"],
    ["d", "1234.5", "-1", "-1"],
    ["e", "3", "1", "-1"],
]


def text(delimiter=",", rows=ROWS, end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)
