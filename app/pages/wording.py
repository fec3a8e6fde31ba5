"""Names and numbers as a page shows them."""

import math

_LARGEST_LOG_ODDS = math.log(1e6)


def shown(value: object, most: int = 80) -> str:
    """A user's text, with invisible characters spelled out, and without its middle if long."""
    text = str(value)
    if len(text) > most:
        text = f"{text[: most * 2 // 3]}…{text[-(most // 3 - 1) :]}"
    return "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)


def percent(probability: float) -> str:
    """Never rounded to certainty."""
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def number(value: float) -> str:
    """Three significant digits; with an exponent only if very large or small."""
    rounded = float(f"{value:.3g}") + 0.0
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def odds(log_odds: float) -> str:
    if abs(log_odds) > _LARGEST_LOG_ODDS:
        return ">1,000,000" if log_odds > 0 else "<0.000001"
    return (
        f"{math.exp(log_odds):.2f}" if abs(log_odds) < math.log(10) else number(math.exp(log_odds))
    )


def bases(length: int) -> str:
    unit, size = ("Mb", 1e6) if length >= 999_500 else ("kb", 1e3) if length >= 1000 else ("bp", 1)
    return f"{number(length / size)} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
