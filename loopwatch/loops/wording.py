"""Numbers as people say them."""


def duration(seconds: float) -> str:
    """45 s, 3.5 min, 2.2 h or 14 d."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{number(seconds / size, 2)} {unit}"
    return f"{number(seconds, 2)} s"


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, with no exponent in the range that plants use."""
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"
