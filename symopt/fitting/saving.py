"""Fits as JSON files. docs/fitting.md defines the format; a change to it needs a new version."""

import hashlib
import json
import os
from typing import Any, TypeVar

import numpy as np

from symopt.data.writer import FileWriter
from symopt.driver.outcome import VERDICT
from symopt.driver.packing import Packing
from symopt.driver.runner import Description
from symopt.errors import SymoptError
from symopt.fitting.groups import GroupsRecord
from symopt.fitting.layout import Layout
from symopt.fitting.outcome import FitOutcome
from symopt.fitting.regression import DELTA, Statement, regression_of
from symopt.solvers.core import run as runs
from symopt.version import VERSION

FORMAT, FORMAT_VERSION = "symopt fit", 1

AnyFit = TypeVar("AnyFit", bound=FitOutcome)


def save(subject: FitOutcome | GroupsRecord, path: Any) -> None:
    """An existing file is replaced whole or not at all."""
    check_path(path)
    own = {"fit": _fit(subject)} if isinstance(subject, FitOutcome) else _groups(subject)
    content = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": f"symopt {VERSION}"} | own
    text = json.dumps(content | {"checksum": _checksum(content)}, allow_nan=False)
    with FileWriter(path) as file:
        file.write(text + "\n")


def check_path(path: Any) -> None:
    """Refuse now what would otherwise fail after a long fit."""
    target = os.path.realpath(_file_name(path))
    if not os.fsdecode(path).lower().endswith(".json"):
        fault = "name a .json file"
    elif not os.path.isdir(os.path.dirname(target)):
        fault = "there is no such folder"
    elif os.path.exists(target) and not (os.path.isfile(target) and os.access(target, os.W_OK)):
        fault = "it is read-only, or no plain file"
    else:
        return
    raise SymoptError(f"Cannot save the fit to '{path}': {fault}.")


def load(path: Any, kind: type[AnyFit]) -> AnyFit | GroupsRecord:
    try:
        with open(_file_name(path), "rb") as file:
            content = json.loads(file.read())
    except OSError as error:
        raise SymoptError(f"Cannot read '{path}': {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise SymoptError(f"'{path}' is damaged, or no saved fit: it is not whole JSON.") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise SymoptError(f"'{path}' is no saved fit. Write one with --save, or fit.save(path).")
    version = content.get("version")
    if type(version) is int and version > FORMAT_VERSION:
        raise SymoptError(
            f"'{path}' has format version {version}, from a newer symopt; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade symopt."
        )
    try:
        if content.pop("checksum", None) != _checksum(content):
            raise SymoptError("its checksum does not match, so it was changed after it was saved")
        return _read_fit(content["fit"], kind) if "fit" in content else _read_groups(content, kind)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        why = error if isinstance(error, SymoptError) else "a part is missing, or of a wrong kind"
        raise SymoptError(
            f"'{path}' is damaged: {str(why).rstrip('.')}. Fit and save again."
        ) from None


def _file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise SymoptError(f"The path of a saved fit must be a file's name, not {path!r}.")
    return os.path.expanduser(os.fsdecode(path))


def _checksum(content: dict[str, Any]) -> str:
    """Of the values alone: another tool may lay the file out anew, or write 1.0 as 1."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _listed(values: Any) -> Any:
    """Numbers in nested lists, with null for those that are not finite."""
    return np.where(np.isfinite(values), np.asarray(values) + 0.0, np.array(None)).tolist()


def _fit(fit: FitOutcome) -> dict[str, Any]:
    layout, statement = fit.layout, fit.layout.regression.statement
    found = fit.found_multipliers
    arrays = {"value": fit.x, "stderr": fit.statistics.stderr, "start": fit.start}
    arrays |= {"lower": layout.lower, "upper": layout.upper}
    named = {key: layout.by_name(flat) for key, flat in arrays.items()}
    return {
        "model": statement.text,
        "constraints": [{"name": name, "text": text} for name, text in statement.constraints],
        "loss": statement.loss,
        "delta": fit.delta,
        "sigma": statement.sigma,
        "relative_sigma": statement.relative_sigma,
        "sigma_x": [{"column": name, "errors": own} for name, own in statement.sigma_x],
        "parameters": [
            {"name": name} | {key: _listed(own[name]) for key, own in named.items()}
            for name in layout.shapes
        ],
        "covariance": _listed(fit.covariance),
        "fixed": {name: _listed(values) for name, values in fit.fixed.items()},
        "data": {name: _listed(fit.data[name]) for name in layout.regression.columns},
        "labels": layout.labels,
        "dates": list(fit.dates),
        "offsets": _listed(fit.scaled_offsets),
        "run": {
            **{name: getattr(fit, name) for name in ("status", "message", "method", "dropped")},
            **{name: getattr(fit, name) for name in ("nit", "nfev", "njev", "nhev")},
            **{name: _listed(getattr(fit, name)) for name in ("fun", "optimality")},
            "verdict": runs.VERDICT_NAMES[fit.ending[VERDICT]],
            "start_was_chosen": fit.start_was_chosen,
            "multipliers": None if found is None else _listed(found.flat[found.first_row :]),
            "diverging": list(fit.diverging),
            "notes": [*fit.remarks, *fit.description.notes],
            "warnings": list(fit.naming_warnings),
        },
    }


def _read_fit(saved: dict[str, Any], kind: type[AnyFit]) -> AnyFit:
    statement = Statement(
        *(saved["model"], tuple(saved["data"]), tuple(saved["fixed"]), saved["sigma"]),
        *(saved["relative_sigma"], saved["loss"], "auto"),
        tuple((own["name"], own["text"]) for own in saved["constraints"]),
        tuple(saved["labels"]),
        tuple((own["column"], own["errors"]) for own in saved["sigma_x"]),
    )
    given = saved["data"] | saved["fixed"] | ({DELTA: saved["delta"]} if saved["delta"] else {})
    columns = {name: np.array(values, float) for name, values in given.items()}
    parameters, run = saved["parameters"], saved["run"]

    def flat(key: str, absent: float = np.nan) -> Any:
        numbers = np.concatenate([np.array(own[key], float).ravel() for own in parameters])
        return np.where(np.isnan(numbers), absent, numbers)

    fit = kind.__new__(kind)
    fit.layout = Layout(
        regression_of(statement),
        Packing({name: column.shape for name, column in columns.items()}),
        {own["name"]: np.shape(own["value"]) for own in parameters},
        *(flat("lower", -np.inf), flat("upper", np.inf), saved["labels"]),
    )
    fit.block = np.concatenate([column.ravel() for column in columns.values()])
    fit.x, fit.start, fit.scaled_offsets = flat("value"), flat("start"), np.array(saved["offsets"])
    status = runs.STATUS_NAMES.index(run["status"])
    verdict = runs.VERDICT_NAMES.index(run["verdict"])
    fun, optimality = np.array([run["fun"], run["optimality"]], float)
    fit.fun = float(fun)
    fit.ending = fun, optimality, run["nit"], 0, status, verdict
    fit.counts, fit.message = (run["nfev"], run["njev"], run["nhev"]), run["message"]
    fit.description = Description((run["method"],), None, "", (), {})
    fit.backend, fit.seconds, fit.start_was_chosen = "python", 0.0, run["start_was_chosen"]
    fit.remarks, fit.naming_warnings = tuple(run["notes"]), tuple(run["warnings"])
    fit.dates, fit.dropped = tuple(saved["dates"]), run["dropped"]
    fit.diverging = tuple(run["diverging"])
    # This checks the model against the data's and the parameters' shapes, as kernels do not.
    shapes, lengths = fit.instance.binding.shapes, {len(fit.layout.lower), len(fit.layout.upper)}
    if shapes != fit.layout.shapes or lengths != {len(fit.x)}:
        raise SymoptError("its parameters are not those of its model")
    if run["multipliers"] is not None:
        from symopt.fitting.active_set import with_bound_multipliers

        of_rows = np.array(run["multipliers"], float)
        fit.found_multipliers = with_bound_multipliers(fit.instance, fit.x, of_rows)
        _ = fit.constraints  # This checks that there is one for each row.
    return fit


def _groups(fits: GroupsRecord) -> dict[str, Any]:
    groups = [
        {"label": label, "rows": rows}
        | ({"fit": _fit(fits[label])} if label in fits else {"failure": fits.failures[label]})
        for label, rows in fits.rows.items()
    ]
    said = {"warnings": list(fits.warnings), "notes": list(fits.notes)}
    return {"by": fits.by, "groups": groups, "unlabelled": fits.unlabelled} | said


def _read_groups(saved: dict[str, Any], kind: type[FitOutcome]) -> GroupsRecord:
    groups = {own["label"]: own for own in saved["groups"]}
    fits = {label: _read_fit(own["fit"], kind) for label, own in groups.items() if "fit" in own}
    for fit in fits.values():
        fit.is_one_of_many = True
    return GroupsRecord(
        saved["by"],
        {label: own["rows"] for label, own in groups.items()},
        fits,
        {label: own["failure"] for label, own in groups.items() if label not in fits},
        saved["unlabelled"],
        tuple(saved["warnings"]),
        tuple(saved["notes"]),
    )
