"""A result as one flat row, the same in every study."""

from typing import Any

import numpy as np

from ..results.metrics import OUTCOMES
from ..results.result import Result

COLUMNS = ("runs", "verdict", "agreed_share", "settled_round", *OUTCOMES, "deviation_error", "worst_deviation")


def as_row(result: Result) -> dict[str, Any]:
    """The values of `COLUMNS`. `deviation_error` is the standard error of the mean deviation."""
    deviations, summary = result.judged["deviation"], result.summary()
    known = summary | {
        **summary.get("tracking", {}),
        "agreed_share": result.run_verdicts.count("agreed") / result.runs,
        "deviation_error": float(deviations.std(ddof=1) / np.sqrt(result.runs)) if result.runs > 1 else None,
        "worst_deviation": float(deviations.max()),
    }
    return {column: known[column] for column in COLUMNS}
