"""Read where units lie, and how far apart."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing
from netpanel._typing import Floats
from netpanel.exceptions import DataError
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.edgetables import labelled_square

EARTH_RADIUS = 6371.0  # kilometres
LONGITUDE, LATITUDE = r"longitude|(lon|long|lng)(?![a-z])", r"latitude|lat(?![a-z])"


def geographic_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Return the names of the columns of latitude and longitude, or none."""
    found = [
        [name for name in frame if re.fullmatch(word, str(name).strip().lower())]
        for word in (LATITUDE, LONGITUDE)
    ]
    return [names[0] for names in found] if all(len(names) == 1 for names in found) else []


def read_coordinates(frame: Any, units: pd.Index, option: str) -> Floats:
    """Return each unit's latitude and longitude, in degrees."""
    if not isinstance(frame, pd.DataFrame) or not (names := geographic_columns(frame)):
        raise DataError(
            f"{option} needs a frame with the columns 'lat' and 'lon', in degrees, and the units "
            "in its index."
        )
    if units.name in frame.columns:
        frame = frame.set_index(units.name)
    elif frame.index.nlevels > 1:
        frame = frame.set_axis(
            frame.index.get_level_values(units.name if units.name in frame.index.names else 0)
        )
    # A unit's place may be repeated, as it is in the rows of a panel.
    frame = frame[names][~frame[names].assign(_unit=frame.index).duplicated().to_numpy()]
    rows = of_units(frame, units, option).apply(pd.to_numeric, errors="coerce")
    latitude, longitude = degrees = rows.to_numpy(dtype=float, na_value=np.nan).T
    if (unknown := ~np.isfinite(degrees).all(axis=0)).any():
        raise DataError(
            f"{option} is missing, or no number, for {listing(units[unknown])}. Give each unit's "
            "latitude and longitude in decimal degrees."
        )
    if (wrong := (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)).any():
        swapped = (np.abs(longitude) <= 90).all() and (np.abs(latitude) <= 360).all()
        raise DataError(
            f"{option} is out of range for {listing(units[wrong])}: latitudes lie from -90 to 90, "
            "and longitudes from -180 to 360. "
            + ("The two look swapped: exchange the columns' names." if swapped else "Give degrees.")
        )
    return degrees.T


def of_units(labelled: Any, units: pd.Index, option: str) -> Any:
    """Return the rows of a frame or a series in the order of the units."""
    if labelled.index.has_duplicates:
        raise DataError(f"{option} repeats a unit. Give one value for each, such as its mean.")
    if (where := match_labels(units, labelled.index)).min() < 0:
        raise DataError(f"{option} has no entry for {listing(units[where < 0])}. Label it by unit.")
    return labelled.iloc[where]


def on_sphere(degrees: Floats) -> Floats:
    """Return the unit vectors ``(cos(lat) cos(lon), cos(lat) sin(lon), sin(lat))``."""
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def read_distances(frame: pd.DataFrame, units: pd.Index, option: str) -> Floats:
    """Return the distances in a square frame, or great-circle kilometres from coordinates."""
    if geographic_columns(frame) and (match_labels(units, frame.columns) < 0).any():
        from scipy.spatial.distance import cdist  # slow to import

        points = on_sphere(read_coordinates(frame, units, option))
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(cdist(points, points) / 2, 1))
    if not (match_labels(frame.columns, units) >= 0).any():
        raise DataError(
            f"{option} needs a square frame of distances with the units on both axes, or the "
            f"columns 'lat' and 'lon'. It has {listing(frame.columns)}."
        )
    square = labelled_square(frame, option)
    distances = of_units(of_units(square, units, option).T, units, option).T.to_numpy(copy=True)
    np.fill_diagonal(distances, 0)  # a unit's internal distance is never used
    if (wrong := ~(distances >= 0)).any():
        raise DataError(
            f"{option} has distances that are missing or negative, in the rows of "
            f"{listing(units[wrong.any(axis=1)])}. Correct them. Write inf for units that cannot "
            "reach each other."
        )
    return distances
