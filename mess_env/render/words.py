"""Names, times and sums of money, as pictures and terminals show them."""


def label(name: str, width: int = 24) -> str:
    """A user's name on one short line, without characters that a terminal would obey."""
    text = "".join(character if character.isprintable() else "?" for character in name)
    return text if len(text) <= width else text[: width - 1] + "…"


def clock(hours: float) -> str:
    """The time since the start, such as `06:30`."""
    whole, minutes = divmod(round(hours * 60), 60)
    return f"{whole:02}:{minutes:02}"


def dollars(amount: float) -> str:
    """Whole dollars, such as `$1,250`."""
    return f"${amount:,.0f}"
