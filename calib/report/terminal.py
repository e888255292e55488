"""What a command prints when it finishes."""

import textwrap

from calib.report import alternatives_section, check_section
from calib.report.answers import headline_answers, regional_findings
from calib.report.evidence_section import evidence_of
from calib.report.intervention_section import interventions_of
from calib.report.layout import as_text
from calib.report.scenario_section import blocks
from calib.results.result import Result


def verdict_line(result: Result) -> str:
    verdict = result._verdict
    r_hat = "undefined" if verdict.max_r_hat is None else f"at most {verdict.max_r_hat:.3f}"
    ess = "undefined" if verdict.min_ess_bulk is None else f"at least {verdict.min_ess_bulk:,.0f}"
    return f"R-hat is {r_hat}, effective draws are {ess}, and divergences number {verdict.divergences}."


def closing_lines(result: Result) -> list[str]:
    study, verdict = result._inputs.study, result._verdict
    lines = ["", (study.title or study.model) + " (synthetic data)" * study.synthetic]
    if verdict.converged:
        lines += ["Medians, with 95% credible intervals:"]
        lines += [f"  {answer.label}: {answer.estimate}" for answer in headline_answers(result)]
        lines += [f"  {finding}" for finding in regional_findings(result)]
        lines += [f"The fit converged. {verdict_line(result)}"]
    else:
        lines += [
            "THE FIT FAILED its diagnostics. Do not use its numbers.",
            *(f"  {line}" for line in verdict.problems),
        ]
        lines += ["What to try:", *(f"  {line}" for line in verdict.advice)]
    lines += [f"WARNING: {line}" for line in result._run.get("twin_warnings", ())]
    if result.check:
        lines += ["The check:", *(f"  {line}" for line in check_section.findings(result))]
    if evidence := evidence_of(result):
        lines += ["What the answers rest on:", *(f"  {line}" for line in evidence.findings)]
        lines += [f"  {line}" for line in alternatives_section.movements(result)]
        lines += [f"  {evidence.untested}"]
        if evidence.uninformed:
            lines += ["  The data did not inform:", *(f"  - {name}" for name in evidence.uninformed)]
    if failures := alternatives_section.warnings(result):
        lines += [f"WARNING: {line}" for line in failures]
        lines += ["To try again, change [sampler] or [alternatives] in the result's study.toml, and run calib check."]
    wrapped = [textwrap.fill(line, 100, subsequent_indent="    ") for line in lines]
    if verdict.converged and (interventions := interventions_of(result)):
        wrapped += ["", "Scenarios, against the baseline: medians, with 95% credible intervals", ""]
        said = (*interventions.notes(), *interventions.findings())
        wrapped += [*interventions.as_text(), *(textwrap.fill(line, 100, subsequent_indent="    ") for line in said)]
    for block in blocks(result) if verdict.converged else ():
        wrapped += ["", f"Scenarios of {block.definition.name}: expected outcomes, with 95% credible intervals"]
        wrapped += [as_text(block.overview())]
        wrapped += [
            textwrap.fill(line, 100, subsequent_indent="    ") for line in (*block.record["notes"], *block.findings())
        ]
    return wrapped + ([f"Report: {result.folder / 'report.html'}"] if result.folder else [])
