"""Place units in a picture by the user's coordinates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing
from netpanel._typing import Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.geography import LATITUDE, LONGITUDE
from netpanel.output.plots import canvas

_AXES = (
    (LONGITUDE, LATITUDE),
    (r"(?<![a-z])(lon|lng)", r"(?<![a-z])lat"),
    (r"^(x|easting)$", r"^(y|northing)$"),
)


def map_axes(ax: Any, places: Floats | None, height: float = 4.8) -> tuple[Any, bool]:
    """Return axes of the places' shape, and whether they hold the user's map already."""
    if places is not None and len(places) and (extent := np.ptp(places, axis=0)).all():
        height = float(np.clip(5.8 * extent[1] / extent[0] + 1.4, 2.5, 8))  # with the legend
    ax = canvas.axes(ax, (6.4, height))
    is_map = places is not None and (ax.has_data() or ax.get_aspect() != "auto")
    if not is_map:
        ax.set_axis_off()
    return ax, is_map


def frame_around(ax: Any, places: Floats, *, placed: bool) -> None:
    # Limits that adjust grow at each step of the layout, and would leave a map small.
    ax.set_aspect(
        "equal", adjustable="box" if placed and np.ptp(places, axis=0).all() else "datalim"
    )
    # Room for labels, as data limits: keeping the aspect would eat into plain margins.
    room = 0.04 * np.ptp(places, axis=0).max()
    ax.update_datalim([places.min(axis=0) - room, places.max(axis=0) + room])
    ax.margins(0.01)


def places_of(values: Any, units: pd.Index, shown: Ints) -> Floats:
    if isinstance(values, pd.DataFrame):
        values = _east_then_north(values)
    frame = by_unit(values, units, shown, "coordinates", 2)
    places = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(places).all():
        raise DataError("coordinates must be finite numbers: x and y, or longitude and latitude.")
    return places


def _east_then_north(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the east and north columns if their names tell them apart, or else the frame."""
    for patterns in _AXES:
        east, north = (
            [k for k, name in enumerate(frame.columns) if re.search(pattern, str(name).casefold())]
            for pattern in patterns
        )
        if len(east) == len(north) == 1:
            return frame.iloc[:, east + north]
    return frame


def by_unit(values: Any, units: pd.Index, shown: Ints, option: str, width: int) -> pd.DataFrame:
    if isinstance(values, Mapping):
        values = pd.DataFrame(
            list(values.values()), index=pd.Index(list(values), tupleize_cols=False)
        )
    frame = values.to_frame() if isinstance(values, pd.Series) else values
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] != width or frame.index.has_duplicates:
        what = "one group" if width == 1 else "two numbers, x and y,"
        raise DataError(f"{option} needs {what} for each unit, in a dict or indexed by unit label.")
    places = match_labels(frame.index, units)
    frame = frame.set_axis(places)[places >= 0]
    if len(twice := frame.index[frame.index.duplicated()]):
        raise DataError(f"{option} names {listing(units[twice])} in two spellings. Keep one.")
    frame = frame.reindex(range(len(units)))
    if (missing := frame.isna().any(axis=1).to_numpy())[shown].any():
        raise DataError(f"{option} has nothing for {listing(units[missing])}. Add those units.")
    return frame.iloc[shown]
