"""Coverage-guided fuzzing of the language; needs atheris. From the project's root:

python -m tests.language.fuzz_formulas -max_total_time=300 -timeout=20 -rss_limit_mb=4000
"""

import sys

import atheris

with atheris.instrument_imports(include=["symopt"]):
    import symopt.api.entry  # noqa: F401
    from tests.language.mangling import mangled, try_formula


def one_input(raw):
    source = atheris.FuzzedDataProvider(raw)
    if source.ConsumeBool():
        text = source.ConsumeUnicode(200)
    else:
        text = mangled(lambda n: source.ConsumeIntInRange(0, n - 1))
    try:
        try_formula(text)
    except Exception:
        print(repr(text), file=sys.stderr)
        raise


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
