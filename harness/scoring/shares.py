"""Percentages. A share of nothing has no value, so that claiming nothing earns nothing."""


def percentages(counts: dict[str, tuple[float, float]]) -> dict[str, float]:
    """From each metric's part and whole. A metric whose whole is zero is left out."""
    return {name: 100 * part / whole for name, (part, whole) in counts.items() if whole}
