"""Names and messages may hold control characters, which must not act on a terminal."""


def plain(line: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
