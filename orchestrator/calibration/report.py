"""An assessment in words: for the terminal, and as the calibration file with its comments."""

import math

from .assessment import Assessment
from .trials import DROPS, FREQUENCIES, HORIZON

FILE_MARK = "# A calibration for trustmesh's fitted detector"


def findings(assessment: Assessment) -> dict[str, str]:
    used, traits = assessment.used, assessment.used.traits()
    return {
        "recording": f"{len(used):,} links, {len(used.pooled):,} scores",
        "mean score": f"{used.pooled.mean():.3f}, with a standard deviation of {traits.noise:.3f} within a link",
        "bias": f"the links' means run from {used.means.min():.3f} to {used.means.max():.3f}",
        "correlation": f"{traits.correlation:z.2f} between consecutive scores",
        "outliers": f"{traits.outliers:.2%} of scores are 5 deviations below their link's median",
        "false exclusions": f"{assessment.false_exclusion:.2%} of the rounds of held-out links "
        f"({len(assessment.lost)} of {len(used):,} links)",
        "for comparison": f"`calibrated` without allowances convicts {assessment.convicted} of these links for good",
    }


def detection_table(assessment: Assessment) -> tuple[str, list[list[str]]]:
    """A title, and rows of which the first is the header."""

    def shown(delay: float) -> str:
        return "-" if math.isinf(delay) else f"{delay:.0f}"

    cells = {
        (found.drop, found.frequency): f"{shown(found.delay(0.5))} / {shown(found.delay(0.95)):>3}"
        for found in assessment.detections
    }
    rows = [[f"{drop:.2f}", *(cells[drop, frequency] for frequency in FREQUENCIES)] for drop in DROPS]
    title = f"Rounds until a drop in scores is caught on half / 95% of links (-: over {HORIZON})"
    return title, [["drop", *(f"in {words}" for words in FREQUENCIES.values())], *rows]


def calibration_file(assessment: Assessment) -> str:
    """TOML, with a check on each line."""
    keys = assessment.calibration.model_dump(exclude_none=True)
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
    return "\n".join(lines) + "\n"
