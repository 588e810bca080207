"""Text from the air or from a user, made safe to show."""

ERASE_LINE = "\r\x1b[K"


def printable(text: str) -> str:
    """Spell out what a terminal or a log would act on: escapes, line ends, direction marks."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def ssid_text(ssid: bytes) -> str:
    return printable(ssid.decode("utf-8", "backslashreplace"))
