"""The code page that a shapefile declares for its labels."""

import codecs
import re
from contextlib import suppress

_WINDOWS_NUMBERS = {
    65001: "utf-8",
    10000: "mac-roman",
    20866: "koi8-r",
    21866: "koi8-u",
    20932: "euc-jp",
    51932: "euc-jp",
    51949: "euc-kr",
    54936: "gb18030",
    **{28590 + part: f"iso8859-{part}" for part in range(1, 17)},
}
"""Those that Python does not know as "cp" and the number."""

_DRIVERS = {
    "cp437": (0x01, 0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
    "cp850": (0x02, 0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37),
    "cp852": (0x1F, 0x22, 0x23, 0x40, 0x64, 0x87),
    "cp857": (0x6B, 0x88),
    "cp860": (0x24,),
    "cp861": (0x67,),
    "cp863": (0x1C, 0x6C),
    "cp865": (0x08, 0x17, 0x66),
    "cp866": (0x26, 0x65),
    "cp737": (0x6A, 0x86),
    "cp874": (0x50, 0x7C),
    "cp932": (0x13, 0x7B),
    "cp936": (0x4D, 0x7A),
    "cp949": (0x4E, 0x79),
    "cp950": (0x4F, 0x78),
    "cp1250": (0xC8,),
    "cp1251": (0xC9,),
    "cp1252": (0x03, 0x58, 0x59),
    "cp1253": (0xCB,),
    "cp1254": (0xCA,),
    "cp1255": (0x7D,),
    "cp1256": (0x7E,),
    "cp1257": (0xCC,),
    "mac-roman": (0x04,),
    "mac-cyrillic": (0x96,),
    "mac-latin2": (0x97,),
    "mac-greek": (0x98,),
}
"""The ids of dBase's language drivers. 0x57 is the writer's own page, and says nothing."""
_DRIVER_BYTE = 29


def _of_driver(driver: int) -> str | None:
    return next((name for name, drivers in _DRIVERS.items() if driver in drivers), None)


def dbf_code_page(table: bytes) -> str | None:
    """Python's name for the one in a .dbf file's header."""
    return _of_driver(table[_DRIVER_BYTE]) if len(table) > _DRIVER_BYTE else None


def cpg_code_page(content: bytes) -> str | None:
    """Python's name for what a .cpg file holds, such as "ANSI 1252", "88591" or "28592"."""
    name = content.replace(b"\0", b"").decode("ascii", "ignore").strip().strip('"').lower()
    if found := re.fullmatch(r"ldid/(\d+)", name):
        return _of_driver(int(found[1]))
    if found := re.fullmatch(r"(?:iso)?[-_ ]*8859[-_ ]*(\d+)", name):
        name = f"iso8859-{found[1]}"
    elif found := re.fullmatch(r"(?:ansi|oem|cp|windows|win|ibm|ms|code ?page)?[-_: ]*(\d+)", name):
        name = _WINDOWS_NUMBERS.get(int(found[1]), f"cp{found[1]}")
    with suppress(LookupError):
        return codecs.lookup(name).name
    return None
