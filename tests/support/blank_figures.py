"""Stand-ins for the modules that draw, since a figure takes far longer than the run that it shows."""

import sys
from pathlib import Path
from types import ModuleType

_PLOTS = {
    "trustmesh.orchestrator.calibration.plot": ["plot_assessment"],
    "trustmesh.orchestrator.results.plots": ["plot_convergence", "plot_paths"],
    "trustmesh.orchestrator.studies.figures": ["plot_comparison", "plot_paper", "plot_sweep"],
}


def _leave_blank(*arguments):
    for path in arguments:
        if isinstance(path, Path):
            path.write_text("Not drawn. Mark the test `fresh` to see this figure.\n")


def _stand_in(name, plots):
    vars(module := ModuleType(name)).update(dict.fromkeys(plots, _leave_blank))
    return module


MODULES = {name: _stand_in(name, plots) for name, plots in _PLOTS.items()}


def use(monkeypatch):
    for name, module in MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)
