"""Writes DRS4 evaluation board files with known content."""

import struct

import numpy as np

CELLS = 1024
BOARD = 2711
HEADER_BYTES, EVENT_BYTES = 4112, 2088  # of one channel with scalers


def even_widths(cell_ns=0.5):
    return np.full(CELLS, cell_ns)


def sample_times(widths, trigger_cells):
    """In ns, a row per event."""
    order = (np.arange(CELLS) + np.asarray(trigger_cells)[:, None]) % CELLS
    return np.cumsum(widths[order], axis=1) - widths[order]


def pulses(times, charges_pc, at_ns=300.0, sigma_ns=3.0):
    """Gaussian pulses in mV, whose areas over 50 ohm are the charges."""
    shape = np.exp(-0.5 * ((times - at_ns) / sigma_ns) ** 2) / (sigma_ns * np.sqrt(2 * np.pi))
    return 50 * np.asarray(charges_pc)[:, None] * shape


def digitised(mv, centre_mv=0):
    return np.rint(((mv - centre_mv) / 1000 + 0.5) * 65535).clip(6, 65535).astype("<u2")


def header(widths, *, magic=b"DRS2"):
    """`widths` maps each (board, channel) to its cell widths."""
    parts, last_board = [magic, b"TIME"], None
    for (board, channel), cells in widths.items():
        if board != last_board:
            parts.append(b"B#" + struct.pack("<H", board))
        parts.append(b"C%03d" % channel + np.asarray(cells, "<f4").tobytes())
        last_board = board
    return b"".join(parts)


def events(raw, trigger_cells, *, scalers=True, centre_mv=0):
    """`raw` maps each (board, channel) to its samples, `trigger_cells` each board to its cells."""
    parts = []
    for event in range(len(next(iter(raw.values())))):
        parts.append(b"EHDR" + struct.pack("<I7Hh", event + 1, 2024, 5, 6, 7, 8, 9, 10, centre_mv))
        last_board = None
        for (board, channel), samples in raw.items():
            if board != last_board:
                parts.append(
                    struct.pack("<2sH2sH", b"B#", board, b"T#", trigger_cells[board][event])
                )
            parts.append(b"C%03d" % channel + b"\x56\4\0\0" * scalers + samples[event].tobytes())
            last_board = board
    return b"".join(parts)


def recording(raw, widths=None, trigger_cells=None, *, magic=b"DRS2", **options):
    """A file of one board and one channel."""
    widths = even_widths() if widths is None else widths
    cells = np.zeros(len(raw), int) if trigger_cells is None else trigger_cells
    start = header({(BOARD, 1): widths}, magic=magic)
    return start + events({(BOARD, 1): raw}, {BOARD: cells}, **options)


def led_run(rng, triggers, mu, *, at_ns=300.0, pickup_mv=0.0):
    """A tube's negative pulses of 1.6 pC on a jumping baseline, and their true charges.

    `pickup_mv` adds the LED driver's ringing, which is the same in every event.
    """
    widths = np.random.default_rng(0).uniform(0.3, 0.7, CELLS)
    cells = rng.integers(0, CELLS, triggers)
    times = sample_times(widths, cells)
    photoelectrons = rng.poisson(mu, triggers)
    charges = -rng.normal(1.6 * photoelectrons, 0.4 * np.sqrt(photoelectrons))
    mv = pulses(times, charges, at_ns) + rng.normal(0, 0.4, times.shape)
    mv += rng.normal(0, 3, (triggers, 1))
    if pickup_mv:
        mv += pickup_mv * np.sin((times - 220) / 4) * np.exp(-0.5 * ((times - 226) / 8) ** 2)
    return recording(digitised(mv), widths, cells), charges
