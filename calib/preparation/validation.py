"""`calib validate`: everything that a fit would do before it samples, and an account of it."""

from __future__ import annotations

import hashlib
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib.errors import listing, problem
from calib.models import check_model
from calib.preparation import Validation
from calib.progress import Progress
from calib.results.destination import staged
from calib.results.folder import write_csv
from calib.study.load import load_study
from calib.study.parameters import read_defaults
from calib.tables.inputs import Inputs, read_inputs

if TYPE_CHECKING:
    from calib.report.validation_page import Findings

_PAGE = "validation.html"
_NO_DISTANCING = (
    "The study has no [[compliance]] entry, so its epidemic grows until immunity stops it. Add one for each lockdown "
    "or other change in behaviour."
)


def validate_study(
    study: str | Path | Mapping[str, Any],
    data_dir: str | Path | None,
    out: Path | None,
    overwrite: bool,
    progress: Progress,
) -> Validation:
    loaded = load_study(study, data_dir)
    check_model(loaded.study.model, loaded.origin)
    if out is not None and out.exists() and not overwrite and (not out.is_dir() or any(out.iterdir())):
        raise problem(str(out), "it exists and is not empty", "Choose another --out, or add --overwrite.")
    inputs = read_inputs(loaded)

    # Only now, so that a fault in a file is reported without waiting for JAX to load.
    from calib.analyses.alternatives import alternatives_of
    from calib.analyses.scenarios import check_scenarios
    from calib.likelihoods.joint import Joint
    from calib.preparation.prior_check import judge, prior_predictive
    from calib.preparation.understanding import accounts, tidy_tables
    from calib.report.validation_page import Findings, render_validation

    tables = tidy_tables(inputs)
    if out is not None:
        _refuse_the_users_files(out, [f"{name}.csv" for name in tables])
    check_scenarios(inputs.study)
    with progress.task("Building the model, and drawing from its priors"):
        joint = Joint(inputs)
        alternatives_of(joint.inputs)
        draws = prior_predictive(joint)
    verdicts = [judge(str(each.dataset.spec.name), each.observed, draws[key]) for key, each in joint.streams.items()]
    objections = [finding for finding, objects in verdicts if objects]
    notices = [*joint.inputs.notices, *objections, *[_NO_DISTANCING] * bool(objections and _lacks_distancing(inputs))]
    findings = Findings(list(accounts(joint.inputs)), notices, [finding for finding, _ in verdicts])
    if out is not None:
        with progress.task("Writing the tables and the page"), staged(out, replace_result=False) as scratch:
            for name, rows in tables.items():
                write_csv(rows, scratch / f"{name}.csv")
                _refuse_an_input(out / f"{name}.csv", scratch / f"{name}.csv", inputs)
            (scratch / _PAGE).write_text(render_validation(joint, findings, draws), encoding="utf-8")
    return Validation(tables, notices, _as_text(joint.inputs, findings, out))


def _lacks_distancing(inputs: Inputs) -> bool:
    study = inputs.study
    could_have = study.regions and "compliance" in read_defaults(study.model)["fit"].get("sections", ())
    return bool(could_have) and not study.compliance


def _refuse_the_users_files(out: Path, names: list[str]) -> None:
    if not (out / _PAGE).exists() and (theirs := [name for name in names if (out / name).exists()]):
        cause = f"calib did not write it, and its own {listing(theirs)} would be replaced"
        raise problem(str(out), cause, "Choose another --out.")


def _refuse_an_input(target: Path, new: Path, inputs: Inputs) -> None:
    """A tidy table that the user has since edited, and now reads from."""
    if target.is_file() and (content := target.read_bytes()) != new.read_bytes():
        sha256 = hashlib.sha256(content).hexdigest()
        if any(file["sha256"] == sha256 and file["file"] == target.name for file in inputs.files):
            raise problem(str(target), "the study reads this file, which would be replaced", "Choose another --out.")


def _as_text(inputs: Inputs, findings: Findings, out: Path | None) -> str:
    study = inputs.study
    lines = [(study.title or study.model) + " (synthetic data)" * study.synthetic, f"  {findings.scope(study)}"]
    for account in findings.accounts:
        lines += ["", account.title + f" -> {account.file}" * (out is not None), *(f"  {x}" for x in account.facts)]
        if moved := [f"{band} in {shares}" for band, shares in account.moved_ages]:
            lines.append(f"  Ages, in the model's bands: {'; '.join(moved)}.")
        elif account.ages:
            lines.append("  Its age bands are the model's.")
    lines += ["", "Prior predictive check", *(f"  {finding}" for finding in findings.prior)]
    notes = [f"Note: {notice}" for notice in findings.notices if notice not in findings.prior]
    lines += ["", *notes] if notes else []
    verdict = "The study is valid" + ", but read the findings above" * bool(findings.notices)
    wrapped = [textwrap.fill(line, 100, subsequent_indent="    ", break_on_hyphens=False) for line in lines]
    return "\n".join([*wrapped, "", f"{verdict}." + (f" Plots: {out / _PAGE}" if out else "")])
