"""Text from the air or from a user, made safe to show."""


def printable(text: str) -> str:
    """Spell out what a terminal or a log would act on: escapes, line ends, direction marks."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def ssid_text(ssid: bytes) -> str:
    return printable(ssid.decode("utf-8", "backslashreplace"))


def aligned(rows: list[tuple[str, ...]]) -> str:
    """A table for a terminal: names on the left, figures lined up on the right."""
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]) for name, *cells in rows)
    return "\n".join(lines)
