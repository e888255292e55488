"""What a command prints when it finishes."""

from calib.analyses.answers import headline_answers, regional_findings
from calib.analyses.assumptions import about_pathogen
from calib.analyses.checks import fixed_values
from calib.analyses.checks.grading import check_findings, evidence_of
from calib.analyses.identifiability import blind_spots
from calib.analyses.scenarios.findings import blocks, interventions_of
from calib.reporting.layout import as_text, wrapped
from calib.reporting.sections import interventions, scenarios
from calib.reporting.sections.discounted import discounted_lines
from calib.results.result import Result


def verdict_line(result: Result) -> str:
    verdict = result._verdict
    r_hat = "undefined" if verdict.max_r_hat is None else f"at most {verdict.max_r_hat:.3f}"
    ess = "undefined" if verdict.min_ess_bulk is None else f"at least {verdict.min_ess_bulk:,.0f}"
    return f"R-hat is {r_hat}, effective draws are {ess}, and divergences number {verdict.divergences}."


def closing_lines(result: Result) -> list[str]:
    study, verdict = result._inputs.study, result._verdict
    lines = ["", (study.title or study.model) + " (synthetic data)" * study.synthetic]
    lines += [f"WARNING: {line}" for line in result._run.get("twin_warnings", ())]
    lines += filter(None, [about_pathogen(result._inputs)])
    if verdict.converged:
        lines += ["Medians, with 95% credible intervals:"]
        lines += [f"  {answer.label}: {answer.estimate}" for answer in headline_answers(result)]
        lines += [f"  {finding}" for finding in regional_findings(result)]
        lines += blind_spots(result)
        lines += [f"The fit converged. {verdict_line(result)}"]
    else:
        lines += [
            "THE FIT FAILED its diagnostics. Do not use its numbers.",
            *(f"  {line}" for line in verdict.problems),
        ]
        lines += ["What to try:", *(f"  {line}" for line in verdict.advice)]
    lines += discounted_lines(result)
    if result.check:
        lines += ["The check:", *(f"  {line}" for line in check_findings(result))]
    if evidence := evidence_of(result):
        lines += ["What the answers rest on:", *(f"  {line}" for line in evidence.findings)]
        lines += [f"  {line}" for line in fixed_values.movements(result)]
        lines += [f"  {evidence.untested}"]
        if evidence.uninformed:
            lines += ["  The data did not inform:", *(f"  - {name}" for name in evidence.uninformed)]
    if failures := fixed_values.failed_refits(result):
        lines += [f"WARNING: {line}" for line in failures]
        lines += ["To try again, change [sampler] or [alternatives] in the result's study.toml, and run calib check."]
    text = [wrapped(line) for line in lines]
    if verdict.converged and (changes := interventions_of(result)):
        text += ["", "Scenarios, against the baseline: medians, with 95% credible intervals", ""]
        said = (*changes.notes(), *changes.findings())
        text += [*interventions.lines(changes), *(wrapped(line) for line in said)]
    for block in blocks(result) if verdict.converged else ():
        text += ["", f"Scenarios of {block.definition.name}: expected outcomes, with 95% credible intervals"]
        text += [as_text(scenarios.overview(block))]
        text += [wrapped(line) for line in (*block.record["notes"], *block.findings())]
    return text + ([f"Report: {result.folder / 'report.html'}"] if result.folder else [])
