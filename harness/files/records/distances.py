"""Convert positions to metres. At 60° north, a degree of longitude is only half as long as one of latitude."""

from collections.abc import Mapping, Sequence

import numpy as np

from feederproof.estimators.contract import Floats, MeterRecord
from feederproof.harness.files.records.gis import MAX_LATITUDE, MAX_LONGITUDE, Point, is_geographic, to_wgs84

_EQUATORIAL_RADIUS = 6_378_137.0  # metres, WGS 84
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3  # WGS 84
_MAX_SPREAD_DEGREES = 1.0  # about 100 km. Half of a feeder's meters lie well within this of its centre.
_MIN_OFFSET_DEGREES = 3.0  # Small numbers around the origin are a drawing's. No feeder lies at 0° N, 0° E.
_PROBE_UNITS = 1000.0  # the length over which a projection's scale is measured


def looks_like_degrees(points: Sequence[Point]) -> bool:
    """Whether coordinates of an unknown system are longitude and latitude: in their range, and close together."""
    if not points or (np.abs(points) > (MAX_LONGITUDE, MAX_LATITUDE)).any():
        return False
    centre = np.median(points, axis=0)
    spread = np.median(np.abs(points - centre), axis=0)
    return bool(0 < spread.max() < _MAX_SPREAD_DEGREES and np.abs(centre).max() > _MIN_OFFSET_DEGREES)


def east_north(degrees: Sequence[Point]) -> Floats:
    """Project longitude and latitude on the plane that touches the WGS 84 ellipsoid at their median.

    Distances are true to 0.02% within 100 km of that centre, also across the 180th meridian.

    Args:
        degrees: (points, 2), longitude and latitude.

    Returns:
        (points, 2), metres east and north of the centre.
    """
    longitude, latitude = np.radians(degrees).T
    # `normal` is the unit vector that points up at each point, and `geocentric` is the point in metres from the Earth's
    # centre. Both are (points, 3), with z towards the North Pole and x towards longitude 0.
    normal = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    prime_vertical_radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    geocentric = prime_vertical_radius[:, None] * normal * (1, 1, 1 - _ECCENTRICITY_SQUARED)

    up = np.median(normal, axis=0)
    centre_longitude = np.arctan2(up[1], up[0])
    centre_latitude = np.arctan2(up[2], np.hypot(up[0], up[1]))
    east = np.array([-np.sin(centre_longitude), np.cos(centre_longitude), 0])
    towards_axis = np.array([-np.cos(centre_longitude), -np.sin(centre_longitude), 0])
    north = np.sin(centre_latitude) * towards_axis + (0, 0, np.cos(centre_latitude))
    return (geocentric - np.median(geocentric, axis=0)) @ np.column_stack([east, north])


def in_metres(points: Sequence[Point], crs: str | None) -> Floats | None:
    """Convert positions to metres on the ground.

    Args:
        points: (points, 2), in the units of `crs`.
        crs: Their coordinate system, or None if it is not known.

    Returns:
        (points, 2), metres from the points' centre. None if their unit is not known.
    """
    if crs is None:
        return east_north(points) if looks_like_degrees(points) else None
    if is_geographic(crs):
        return east_north(to_wgs84(points, crs))
    # A projection's unit may be the foot, and Web Mercator's metre is only half a metre at 60° of latitude.
    x, y = np.median(points, axis=0).tolist()
    probes = [(x, y), (x + _PROBE_UNITS, y), (x, y + _PROBE_UNITS)]
    centre, along_x, along_y = east_north(to_wgs84(probes, crs))
    metres_per_unit = np.linalg.norm([along_x - centre, along_y - centre], axis=1) / _PROBE_UNITS
    return (np.array(points) - (x, y)) * metres_per_unit


def with_true_distances(records: Mapping[str, MeterRecord], crs: str | None) -> dict[str, MeterRecord]:
    """Return the records with positions in metres from their centre, or as they are if their unit is not known."""
    meter_points = {record.position for record in records.values() if record.position}
    transformer_points = {record.transformer_position for record in records.values() if record.transformer_position}
    points = sorted(meter_points | transformer_points)
    metres = in_metres(points, crs) if points else None
    if metres is None:
        return dict(records)
    projection_of: dict[Point | None, Point] = {
        point: (x, y) for point, (x, y) in zip(points, metres.tolist(), strict=True)
    }
    return {
        meter: record._replace(
            position=projection_of.get(record.position),
            transformer_position=projection_of.get(record.transformer_position),
        )
        for meter, record in records.items()
    }
