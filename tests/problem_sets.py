"""The standard problems in problems/, one JSON object a line."""

import json
from pathlib import Path

import symopt

SETS = ("smooth", "bounded", "nonsmooth", "global", "traps")


def load(name):
    lines = (Path(__file__).parent / "problems" / f"{name}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]


def compile_case(case, backend="auto"):
    given = {key: case.get(key) for key in ("data", "shapes", "bounds", "constraints")}
    return symopt.compile(case["objective"], backend=backend, **given)
