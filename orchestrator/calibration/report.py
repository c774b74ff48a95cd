"""An assessment in words: for the terminal, and as the calibration file with its comments."""

import math

import tomli_w

from .assessment import Assessment
from .bias import MAX_RADIOS, BiasFit
from .learning import HORIZON
from .trials import FREQUENCIES

FILE_MARK = "# A calibration for trustmesh's fitted detector"


def findings(assessment: Assessment) -> dict[str, str]:
    used, traits, lesson = assessment.used, assessment.used.traits(), assessment.lesson
    size = f"{len(used):,} links, {len(used.pooled):,} {'ranges' if lesson.bias else 'scores'}"
    left_out = len(assessment.lengths) - len(used)
    found = {"recording": size + f", and {left_out:,} more left out" * bool(left_out)}
    if lesson.bias:
        found |= _about_bias(lesson.bias)
    found |= {
        "mean score": f"{used.pooled.mean():.3f}, with a standard deviation of {traits.noise:.3f} within a link",
        "bias left"
        if lesson.bias
        else "bias": f"the links' means run from {used.means.min():.3f} to {used.means.max():.3f}",
        "correlation": f"{traits.correlation:z.2f} between consecutive scores",
        "outliers": f"{traits.outliers:.2%} of scores are 5 deviations below their link's median",
    }
    if lengths := lesson.spells.lengths:
        found["out of sight"] = f"{len(lengths):,} spells of up to {max(lengths)} rounds"
    found["false exclusions"] = (
        f"{assessment.false_exclusion(assessment.lengths):.2%} of the rounds of all links, each held out "
        f"({len(assessment.lost):,} of {len(assessment.lengths):,} links)"
    )
    found["for comparison"] = f"`calibrated` without allowances convicts {assessment.convicted} of these links for good"
    return found


def _about_bias(bias: BiasFit) -> dict[str, str]:
    model, unhelpful = bias.model, "none, since it does not help on held-out links"
    radios, near, far = list(model.radios.values()), model.distances[0], model.distances[-1]
    by_distance = f"from {model.common[0]:+zg} at {near:,.6g} to {model.common[-1]:+zg} at {far:,.6g}"
    by_radio = f"from {min(radios):+zg} to {max(radios):+zg}, for {len(radios):,} radios"
    if len(radios) > MAX_RADIOS:
        by_radio = f"none, since there are over {MAX_RADIOS:,} radios"
    elif not bias.terms.by_radio:
        by_radio = unhelpful
    return {
        "common bias": by_distance if len(model.distances) > 1 else f"{model.common[0]:+zg} at any distance",
        "bias by radio": by_radio,
        "typical error": f"{bias.noise:.3g} on held-out links, and {bias.raw_noise:.3g} with no bias taken off",
    }


def detection_table(assessment: Assessment) -> tuple[str, list[list[str]]]:
    """A title, and rows of which the first is the header."""

    def shown(delay: float) -> str:
        return "-" if math.isinf(delay) else f"{delay:.0f}"

    of_ranges, rows = assessment.lesson.bias is not None, {}
    for found in assessment.detections:
        size = f"{abs(found.size):g} {'closer' if found.size > 0 else 'farther'}" if of_ranges else f"{found.size:.2f}"
        rows.setdefault(size, [size]).append(f"{shown(found.delay(0.5))} / {shown(found.delay(0.95)):>3}")
    lie, heading = ("a false range", "claim") if of_ranges else ("a drop in scores", "drop")
    title = f"Rounds until {lie} is caught on half / 95% of links (-: over {HORIZON})"
    return title, [[heading, *(f"in {words}" for words in FREQUENCIES.values())], *rows.values()]


def calibration_file(assessment: Assessment) -> str:
    """TOML, with a check on each line."""
    keys = assessment.calibration.model_dump(exclude_none=True)
    ranging = keys.pop("ranging", None)
    checks = [", ".join(f"{key} = {number}" for key, number in check.items()) for check in keys.pop("checks")]
    lines = [
        f"{FILE_MARK}, from `trustmesh calibrate`.",
        *(f"#   {label}: {text}" for label, text in findings(assessment).items()),
        *(f"{key} = {number}" for key, number in keys.items()),
        "",
        "# Each check is a running mean over `span` scores: of their shortfall from `typical`, or of the share that is",
        "# `below` a cut. Above `limit` a link is excluded. It returns after `probation` scores within `release`.",
        "checks = [",
        *(f"    {{ {check} }}," for check in checks),
        "]",
    ]
    if ranging:
        radios = tomli_w.dumps(ranging.pop("radios")).rstrip("\n")
        lines += [
            "",
            "# A RangeScorer takes off the `common` bias at the claimed distance, and that of the radios at both ends.",
            "[ranging]",
            *(f"{key} = {numbers}" for key, numbers in ranging.items()),
            "",
            "[ranging.radios]",
            radios,
        ]
    return "\n".join(lines) + "\n"
