"""Layers of points, and their coordinate systems. These need the extra `gis`."""

import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederproof.errors import FeederproofError, some
from feederproof.harness.files.text import read_bytes

WGS84 = "EPSG:4326"
Point = tuple[float, float]


def _library(name: str, purpose: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise FeederproofError(f'{purpose} needs the extra "gis". Run: pip install "feederproof[gis]"') from None


def is_layer(path: Path) -> bool:
    """By its content, so that GDAL is never handed a file that points to others."""
    start = read_bytes(path, 4096)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    geojson = rb'(\xef\xbb\xbf)?\s*\{.*"(FeatureCollection|features)"'
    dbase = path.suffix.lower() == ".dbf" and start[:1] in b"\x03\x30\x83\x8b"
    return dbase or bool(re.match(rb"SQLite format 3.{53}GP|\x00\x00\x27\x0a|" + geojson, start, re.DOTALL))


def read_layer(
    path: Path, layer: str | None, encoding: str | None, merit: Callable[[list[str]], int], notes: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """Its attributes and places, and its coordinate system. Of several layers, that whose fields have most `merit`."""
    pyogrio, source = _library("pyogrio", f"{path}: a GIS layer"), path.absolute()
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [str(name) for name, _ in pyogrio.list_layers(source)]
            if layer is not None and layer not in layers:
                raise FeederproofError(f'{path}: no layer "{layer}". It has {some(layers)}.')
            if layer is None and len(layers) > 1:
                layer = max(layers, key=lambda name: merit(list(pyogrio.read_info(source, layer=name)["fields"])))
                notes.append(f'Read the layer "{layer}" of {some(layers)}. For another, pass --record-sheet.')
            legacy = encoding if path.suffix.lower() in (".shp", ".dbf", ".zip") else None
            meta, _, shapes, fields = pyogrio.raw.read(
                source, layer=layer, encoding=legacy, force_2d=True, datetime_as_string=True
            )
    except (RuntimeError, ValueError, IndexError) as error:
        raise FeederproofError(f"{path}: this cannot be read as a GIS layer ({str(error)[:200]!r}).") from None
    frame, crs = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True))), meta["crs"]
    if shapes is None:
        return frame, None
    points = np.array([_point(shape) for shape in shapes]).reshape(-1, 2)
    if crs and is_geographic(crs) and (np.abs(points) > (360, 90)).any():
        crs = None  # GeoJSON is taken to be in degrees, whatever it holds.
    if any(shape and np.isnan(x) for shape, (x, _) in zip(shapes, points, strict=True)):
        notes.append("Shapes that are not points give no place.")
    names = ("geometry_lon", "geometry_lat") if crs == WGS84 else ("geometry_x", "geometry_y")
    return frame.assign(**dict(zip(names, points.T, strict=True))), crs


def _point(shape: bytes | None) -> Point:
    """From well-known binary. Of several points, the first."""
    while shape and len(shape) >= 21:
        order = "<" if shape[0] else ">"
        if (kind := struct.unpack_from(f"{order}I", shape, 1)[0]) == 1:
            return struct.unpack_from(f"{order}dd", shape, 5)
        shape = shape[9:] if kind == 4 else None
    return np.nan, np.nan


def _system(crs: str) -> Any:
    pyproj = _library("pyproj", f"The coordinate system {crs[:60]}")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise FeederproofError(f'--crs: "{crs[:60]}" is no coordinate system. Use a code such as EPSG:32617.') from None


def is_geographic(crs: str) -> bool:
    return crs.upper() == WGS84 or bool(_system(crs).is_geographic)


def metres_per_unit(crs: str) -> float:
    """Of a projected system."""
    return float(_system(crs).axis_info[0].unit_conversion_factor)


def to_wgs84(points: Sequence[Point], crs: str) -> list[Point]:
    """Longitude and latitude, as RFC 7946 wants them."""
    if crs.upper() == WGS84 or not points:
        return [(x - 360 * (x > 180), y) for x, y in points]
    pyproj = _library("pyproj", f"The coordinate system {crs[:60]}")
    try:
        found = np.transpose(
            pyproj.Transformer.from_crs(_system(crs), WGS84, always_xy=True).transform(*np.transpose(points))
        )
    except pyproj.exceptions.ProjError:
        found = np.full((len(points), 2), np.inf)
    if (wrong := ~(np.abs(found) <= (360, 90)).all(axis=1)).any():
        raise FeederproofError(f"The place {points[wrong.argmax()]} does not lie in {crs[:60]}. Check --crs.")
    return [(round(x, 7), round(y, 7)) for x, y in found.tolist()]
