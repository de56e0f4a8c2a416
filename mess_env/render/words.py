"""Names, times and sums of money, as pictures and terminals show them."""


def label(name: str, width: int = 24) -> str:
    """A user's name on one short line, without characters that a terminal would obey.

    A long name loses its middle, because names that begin alike often differ at the end.
    """
    text = "".join(character if character.isprintable() else "?" for character in name)
    tail = width // 3
    return text if len(text) <= width else f"{text[: width - tail - 1]}…{text[len(text) - tail :]}"


def hour(hours: float) -> str:
    """A time since the outage began, such as `hour 26.5`. It is no time of day."""
    return f"hour {round(hours, 2):g}"


def dollars(amount: float) -> str:
    """Whole dollars, such as `$1,250`."""
    return f"${amount:,.0f}"
