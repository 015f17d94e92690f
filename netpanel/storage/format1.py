"""Let pickles of format 1, which name classes by the module they had then, find them today."""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from netpanel._records import CLASSES, NAMES
from netpanel.storage.older import Fields, upgraded

# Each module that such a pickle can name, and its classes with their names as records.
OLD_PATHS = {
    "estimation.diagnostics": {"UnitTests": "unit-tests"},
    "estimation.equation": {"Layout": "layout"},
    "estimation.fit": {"Fit": "fit"},
    "estimation.inference": {"HypothesisTest": "hypothesis-test"},
    "estimation.mean_group": {"Estimates": "estimates"},
    "estimation.units": {"UnitFit": "unit-fit"},
    "model": {"DualNetworkPanel": "model"},
    "network": {},
    "network.effects": {"Covariate": "covariate", "Multiplier": "multiplier"},
    "network.homophily": {"Homophily": "homophily"},
    "panel.arrays": {"Columns": "columns", "Panel": "panel"},
    "panel.build": {"ModelOptions": "model-options"},
    "panel.formula": {"Formula": "formula"},
    "panel.frame": {"Rows": "rows"},
    "panel.inputs": {"CallerNames": "caller-names", "Inputs": "inputs"},
    "report": {},
    "report.effects": {"Effects": "effects"},
    "report.selection": {"Selection": "selection"},
    "report.style": {"Style": "style"},
    "report.summary": {"Summary": "summary"},
    "report.tables": {
        name: name.lower()
        for name in ("Document", "Figure", "Math", "Name", "Number", "Row", "Section", "Table")
    },
    "results": {"Results": "results"},
    "selection.criteria": {"Criteria": "criteria"},
    "selection.reliability": {"Reliability": "reliability"},
    "selection.search": {"Decision": "decision", "Finding": "finding"},
    "selection.series": {"Equation": "equation"},
    "selection.thresholds": {"Threshold": "threshold"},
    "simulation._simulate": {"Simulation": "simulation"},
}

_OF_RESULTS = ("model", "fit", "cov_type", "bandwidth")
# The classes whose pickled state is not today's, and how it gives the fields of a record.
_STATES: dict[str, Callable[[Any], Fields]] = {
    "results": lambda state: dict(zip(_OF_RESULTS, state[1:], strict=True)),
    "caller-names": lambda state: {
        "plain": {},
        "others": ("a function or variable",),
        "code": state["values"],
    },
    **dict.fromkeys(("panel", "estimates", "criteria", "covariate", "model-options", "rows"), dict),
    "unit-tests": dict,
}


def _set_state(self: Any, state: Any) -> None:
    name = NAMES[type(self)]
    vars(self).update(vars(upgraded(name, _STATES[name](state))))


class _OldModules:
    """This importer comes last, so it supplies only the modules that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "netpanel" or rest not in OLD_PATHS:
            return None
        return ModuleSpec(name, self, is_package=not OLD_PATHS[rest])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        classes = OLD_PATHS[module.__name__.removeprefix("netpanel.")]
        vars(module).update({name: CLASSES[key] for name, key in classes.items()})


def install() -> None:
    """Give the old modules back their classes. Call it once all classes are registered."""
    for name in OLD_PATHS:
        if module := sys.modules.get(f"netpanel.{name}"):
            _OldModules().exec_module(module)
    for name in _STATES:
        CLASSES[name].__setstate__ = _set_state
    sys.meta_path.append(_OldModules())
