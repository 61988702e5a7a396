"""When two serials name one tube."""

import unicodedata

# Cyrillic and Greek capitals that are drawn like a Latin one.
_LOOK_ALIKES = {
    "A": "\u0410\u0391",
    "B": "\u0412\u0392",
    "C": "\u0421\u03f9",
    "E": "\u0415\u0395",
    "H": "\u041d\u0397\u04ba",
    "I": "\u0406\u0399\u04c0",
    "J": "\u0408",
    "K": "\u041a\u039a",
    "M": "\u041c\u039c",
    "N": "\u039d",
    "O": "\u041e\u039f",
    "P": "\u0420\u03a1",
    "S": "\u0405",
    "T": "\u0422\u03a4",
    "X": "\u0425\u03a7",
    "Y": "\u0423\u04ae\u03a5",
    "Z": "\u0396",
    # Hyphens, dashes and the minus sign, as word processors put them in.
    "-": "\u2010\u2011\u2012\u2013\u2014\u2015\u2212",
}
_TO_LATIN = {ord(other): latin for latin, others in _LOOK_ALIKES.items() for other in others}
# Besides the format characters, these draw nothing: a joiner, fillers and variation selectors.
_BLANKS = {0x34F, 0x115F, 0x1160, 0x2800, 0x3164, 0xFFA0, *range(0xFE00, 0xFE10)}


def visible(serial: str) -> str:
    """Without the characters that draw nothing, unless that leaves no name."""
    drawn = (c for c in serial if unicodedata.category(c) != "Cf" and ord(c) not in _BLANKS)
    name = "".join(drawn).strip()
    return name if name.strip(".") else serial


def serial_key(serial: str) -> str:
    """Equal for serials that differ only in case, width, invisible characters or look-alikes.

    It is stored, so a change needs a migration. O and 0 stay apart: both occur in real serials.
    """
    if serial.isascii():
        return serial.upper()
    return unicodedata.normalize("NFKC", visible(serial)).upper().translate(_TO_LATIN)
