"""Writes one run of waveforms in each format that holds them."""

import io

import awkward as ak
import h5py
import numpy as np
import uproot


class Kept(io.BytesIO):
    def close(self):
        pass


def written(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def wavedump(samples, dtype="<u2", words=6, channel=3):
    """`words` is the length of each event's header: 0, 6, or 8 on a 742."""
    events = np.zeros(len(samples), [("header", "<u4", 8), ("samples", dtype, samples.shape[1])])
    events["samples"] = samples
    numbers = np.arange(len(samples))
    events["header"] = events.itemsize - 32 + 4 * words, 31, 0, channel, 0, 0, 0x8000, 0
    events["header"][:, 4], events["header"][:, 5] = numbers, numbers * 250_007 % 2**31
    events["header"][:, 7] = (numbers * 37 + 411) % 1024
    as_bytes = events.view(np.uint8).reshape(len(samples), -1)
    return np.delete(as_bytes, np.s_[4 * words : 32], axis=1).tobytes()


def wavedump_text(samples, *, headers=True, is_742=False, channel=3):
    lines = []
    for number, event in enumerate(samples.tolist()):
        if headers:
            lines += [
                f"Record Length: {len(event)}",
                "BoardID: 31",
                f"Channel: {channel}",
                f"Event Number: {number}",
                "Pattern: 0x0000",
                f"Trigger Time Stamp: {number * 250_007}",
                "DC offset (DAC): 0x3333",
                *[f"Start Index Cell: {number * 37 % 1024}"] * is_742,
            ]
        lines += [f"{sample:.6f}" if is_742 else f"{sample:.0f}" for sample in event]
    return "\n".join(lines) + "\n"


def tree(columns, *, rntuple=False, portion=700, name="run/events", **options):
    """Written in portions, so that it has several baskets or clusters."""
    buffer = Kept()
    with uproot.recreate(buffer, **options) as file:
        for start in range(0, len(next(iter(columns.values()))), portion):
            part = {key: column[start : start + portion] for key, column in columns.items()}
            if start:
                file[name].extend(part)
            else:
                (file.mkrntuple if rntuple else file.mktree)(name, part)
    return buffer.getvalue()


def lists(samples):
    return ak.from_regular(ak.Array(samples))


def hdf5(fill=None, *, file_options=None, **options):
    """`fill` gets the open file. Without it, the options make the dataset run/samples."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", **(file_options or {})) as file:
        fill(file) if fill else file.create_dataset("run/samples", **options)
    return buffer.getvalue()


def records(samples):
    table = np.zeros(len(samples), [("time", "u8"), ("samples", "i2", samples.shape[1])])
    table["time"], table["samples"] = np.arange(len(samples)) * 250_007, samples
    return table
