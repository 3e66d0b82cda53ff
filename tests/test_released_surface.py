"""Whatever a release offered is still there. `released/` lists that, one fact a line."""

import json
from inspect import Parameter, isfunction, ismethod, signature
from pathlib import Path

import click
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli

MODEL = "y ~ a*exp(-k*t)"
TABLE = {"t": [0, 1, 2, 3, 4, 5], "y": [8.1, 4.9, 3.0, 1.9, 1.1, 0.7], "g": list("pppqqq")}


def signature_facts(label, function):
    facts = set()
    for place, (name, parameter) in enumerate(signature(function).parameters.items()):
        if parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
            facts.add(f"{label}({name}=)")
        if parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.POSITIONAL_ONLY):
            facts.add(f"{label}: argument {place} is {name}")
    return facts


def python_facts():
    problem = symopt.compile("(x - a)**2 + y**2", data={"a": 1}, backend="python")
    result = problem.solve([2, 1], method="gradient", step="armijo", max_iter=3, trace=True)
    comparison = problem.compare(["newton"], [2, 1])
    samples = {
        "symopt": symopt,
        "Problem": problem,
        "Result": result,
        "Check": result.check(),
        "Analysis": problem.analyze(),
        "Subdifferential": problem.subdifferential([0, 0]),
        "Comparison": comparison,
        "Comparison.run": comparison.runs[0],
        "Batch": problem.solve_many(vary={"a": [1, 2]}),
        "Fit": symopt.fit(MODEL, TABLE, backend="python"),
        "Groups": symopt.fit(MODEL, TABLE, by="g", backend="python"),
    }
    facts = {f"trace[{column}]" for column in result.trace}
    for label, sample in samples.items():
        for name in (name for name in dir(sample) if not name.startswith("_")):
            member = getattr(sample, name)
            facts.add(f"{label}.{name}")
            if isfunction(member) or ismethod(member):
                facts |= signature_facts(f"{label}.{name}", member)
    return facts


def command_facts(table):
    def printed(*words):
        return CliRunner().invoke(cli, [*words, "--backend", "python"]).stdout

    facts, context = set(), click.Context(cli)
    for name in cli.list_commands(context):
        flags = [flag for option in cli.get_command(context, name).params for flag in option.opts]
        facts |= {f"symopt {name}", *(f"symopt {name} {flag}" for flag in flags)}
    for name in ("solve", "analyze", "compare", "fit"):
        fields = json.loads(
            printed(name, *([MODEL, table] if name == "fit" else ["x**2"]), "--json")
        )
        facts |= {f"symopt {name} --json: {field}" for field in fields}
    header = printed("sweep", "(x - t)**2", table).splitlines()[0]
    return facts | {f"symopt sweep column: {column}" for column in header.split(",")}


def test_nothing_that_was_released_is_lost(tmp_path):
    table = tmp_path / "decay.csv"
    rows = zip(TABLE["t"], TABLE["y"], strict=True)
    table.write_text("\n".join(["t,y", *(f"{t},{y}" for t, y in rows)]))
    lists = Path(__file__).with_name("released").glob("*.txt")
    released = {fact for path in lists for fact in path.read_text("utf-8").splitlines()}
    assert released
    assert released - python_facts() - command_facts(str(table)) == set()
