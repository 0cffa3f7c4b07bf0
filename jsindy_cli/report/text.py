"""Users' text and our numbers, made fit to show."""


def printable(text: str) -> str:
    """Without line breaks, or the control codes that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(text: str, length: int) -> str:
    """Cut in the middle, since names often differ only at their ends."""
    if len(text) <= length:
        return text
    head = length // 2
    return f"{text[:head]}…{text[head + 1 - length :]}"


def number(value: float | None, digits: int = 3) -> str:
    """Empty for a figure that does not apply."""
    return "" if value is None or value != value else f"{value:.{digits}g}"
