"""One part of the results as a table."""

from collections.abc import Mapping
from typing import Any

from netpanel import _options as check
from netpanel.results import notes
from netpanel.results.system_methods import SystemMethods
from netpanel.tables import layouts
from netpanel.tables.document import Document, Name, Table
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary

# Each exportable frame's title, its columns (None for all), and a note.
_FRAMES: dict[str, tuple[str, list[str] | None, str]] = {
    "links": ("Estimated links", None, "HAC standard errors, which take the links as given."),
    "evidence": ("Pairs that came near", None, "Each statistic is given the target's other links."),
    "paths": (
        "Selection paths",
        ["target", "stage", "source", "statistic", "threshold", "action", "reason"],
        "A stop shows the best candidate that was refused.",
    ),
    "first_stage": ("First stages", None, "The conditional F is Sanderson and Windmeijer's."),
    "diagnostics": (
        "Diagnostics by unit",
        ["nobs", "n_links", "sargan", "sargan_pvalue", "resid_autocorr", "at_cap"],
        "",
    ),
    "degrees": ("Degrees", None, "In: a unit's sources. Out: its targets."),
    "unit_params": ("Estimates by unit", None, ""),
}


def table(results: SystemMethods, name: str, options: Mapping[str, Any]) -> Summary:
    name = check.choice("name", name, ("coefficients", "effects", *_FRAMES))
    if name == "effects":
        how = {key: options[key] for key in ("horizon", "slopes") if key in options}
        return results.effects(**how).summary(**{k: v for k, v in options.items() if k not in how})
    if name == "coefficients":
        body, title, note = (
            layouts.coefficient_table(results.tidy(), 0.05),
            "Mean-group estimates",
            notes.RHO_NOTE,
        )
    else:
        title, columns, note = _FRAMES[name]
        frame = getattr(results, name)
        body = _frame_table(frame if columns is None else frame[columns], name)
    return Summary(
        Document(title, (body,), (note,) if note else ()), Style(stars=False).updated(options)
    )


def _frame_table(frame: Any, name: str) -> Table:
    if name in ("links", "evidence", "paths", "first_stage"):
        return layouts.frame_table(frame, ["target", "source"])
    header = (
        [Name("unit", "Unit"), *map(layouts.parameter, frame.columns)]
        if name == "unit_params"
        else None
    )
    frame = frame if header is None else frame.set_axis(range(frame.shape[1]), axis=1)
    return layouts.frame_table(frame.rename_axis("unit").reset_index(), ["unit"], header)
