"""Users' text and our numbers, made fit to show."""

from jsindy_cli.text import tidy


def shortened(text: str, length: int) -> str:
    """On one line and cut in the middle, since names often differ only at their ends."""
    text = tidy(text)
    if len(text) <= length:
        return text
    head = length // 2
    return f"{text[:head]}…{text[head + 1 - length :]}"


def number(value: float | None, digits: int = 3) -> str:
    """Empty for a figure that does not apply."""
    return "" if value is None or value != value else f"{value:.{digits}g}"
