import codecs
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pecal import Charges, Histogram
from pecal.files import read
from tests.support.damage import DAMAGE


def spectrum(seed, triggers):
    rng = np.random.default_rng(seed)
    photoelectrons = rng.poisson(1.5, triggers)
    return rng.normal(1.6 * photoelectrons, np.sqrt(0.02 + 0.2 * photoelectrons))


CHARGES = spectrum(1, 300).round(4)
ADC = np.rint(CHARGES * 400 + 800).astype(int)
COUNTS, EDGES = np.histogram(spectrum(2, 100_000), 80, (-1, 11))
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
FILLED = COUNTS > 0


def table(*columns, head="", row=None):
    row = row or ",".join(["{}"] * len(columns))
    return head + "".join(row.format(*cells) + "\n" for cells in zip(*columns, strict=True))


def savetxt(*columns, **options):
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), **options)
    return text.getvalue()


def assert_histogram(signal, counts=COUNTS, edges=EDGES):
    assert isinstance(signal, Histogram)
    assert signal.counts == list(counts)
    assert signal.bin_edges() == pytest.approx(edges, rel=1e-3, abs=1e-3 * np.ptp(edges) / 12)


HISTOGRAM = table(CENTRES, COUNTS, head="charge,counts\n", row="{:.3f},{}")
LIST = table(CHARGES, head="charge\n")
HISTOGRAMS = {
    "savetxt": savetxt(CENTRES, COUNTS),
    "savetxt with a header": savetxt(EDGES[:-1], COUNTS, header="left_edge counts"),
    "pandas with its index": pd.DataFrame({"x": CENTRES, "y": COUNTS}).to_csv(),
    "pandas without names": pd.DataFrame(np.column_stack([CENTRES, COUNTS])).to_csv(index=False),
    "R": table(range(1, 81), CENTRES, COUNTS, head='"","mids","counts"\n', row='"{}",{},{}'),
    "counts first": table(COUNTS, CENTRES),
    "descending": table(CENTRES[::-1], COUNTS[::-1]),
    "right edges": table(EDGES[1:], COUNTS, head="upper edge,entries\n"),
    "closing edge": table(EDGES, [*COUNTS, ""]),
    "errors": table(CENTRES, COUNTS, np.sqrt(COUNTS)),
    "bin, edges and errors": table(
        range(80), EDGES[:-1], EDGES[1:], COUNTS, COUNTS**0.5, head="bin,low,high,content,error\n"
    ),
    "row of units": HISTOGRAM.replace("counts\n", "counts\n[pC],-\n"),
    "total": HISTOGRAM + f"Total,{COUNTS.sum()}\n",
    "settings above": "[Run 12]\nVoltage,1500\nDate,2024-05-06\n\n" + HISTOGRAM,
    "dated title": "[2024-05-06] tube 3\n" + HISTOGRAM,
    "inches in the title": '20" PMT\n' + HISTOGRAM + 'end of 20", tube\n',
    "Excel's separator line": "sep=;\n" + HISTOGRAM.replace(",", ";"),
    "empty columns around": table(CENTRES, COUNTS, head=",,,\n,q,n,\n", row=",{},{},"),
    "typographic minus": HISTOGRAM.replace("-", "\N{MINUS SIGN}"),
    "grouped thousands": table(CENTRES, COUNTS, row='{:.3f},"{:,}"'),
    "German thousands": table(CENTRES, COUNTS, row="{:.3f};{:,}").translate({44: 46, 46: 44}),
    "Markdown": table(CENTRES, COUNTS, head="| q | counts |\n|---|---|\n", row="| {} | {} |"),
    "on its side": savetxt(*np.column_stack([CENTRES, COUNTS]), delimiter=","),
    "oscilloscope": table(
        CENTRES,
        COUNTS,
        head="LECROYWR104,51234,Histogram\nSegments,1,SegmentSize,80\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,06-May-2024 10:11:12,0\nTime,Ampl\n",
    ),
}


@pytest.mark.parametrize("case", HISTOGRAMS)
def test_histograms_as_programs_write_them(load, case):
    reading = load(HISTOGRAMS[case])
    assert_histogram(reading.signal)
    assert not reading.flags


GROUPED = np.append(CHARGES[CHARGES < 2], CHARGES[CHARGES >= 2])
PHOTOELECTRONS = np.random.default_rng(4).poisson(0.5, 2000)
EVENTS = range(len(CHARGES))
LISTS = {
    "bare": (table(CHARGES), CHARGES),
    "savetxt in coulombs": (savetxt(CHARGES * 1e-12), CHARGES * 1e-12),
    "whole numbers": (table(ADC), ADC),
    "sorted": (table(np.sort(CHARGES)), np.sort(CHARGES)),
    "pedestal first": (table(GROUPED), GROUPED),
    "photoelectrons": (table(PHOTOELECTRONS), PHOTOELECTRONS),
    "numbered": (table(EVENTS, ADC), ADC),
    "timed": (table(np.arange(300) * 0.002, CHARGES, head="time,area\n"), CHARGES),
    "pandas Series": (pd.Series(CHARGES).to_csv(), CHARGES),
    "pandas Series alone": (pd.Series(CHARGES).to_csv(index=False), CHARGES),
    "ADC counts": (table(ADC, head="ADC counts\n"), ADC),
    "decimal commas": (table(CHARGES).replace(".", ","), CHARGES),
    "in one line": (", ".join(map(str, CHARGES)), CHARGES),
    "titled": ("Counts from run 12 of the tube\n\n" + table(CHARGES), CHARGES),
    "a digitiser's list": (
        table(
            np.arange(300) * 2_000_000_017,
            ADC,
            ADC // 2,
            head="BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS\n",
            row="0;3;{};{};{};0x4000",
        ),
        ADC,
    ),
    "a remark of two lines": (
        table(EVENTS, CHARGES, ['"lid open,\n""closed"" at 5"'] + ["ok"] * 299, head="n,q,note\n"),
        CHARGES,
    ),
}


@pytest.mark.parametrize("case", LISTS)
def test_charges_as_programs_write_them(load, case):
    text, charges = LISTS[case]
    reading = load(text)
    assert isinstance(reading.signal, Charges)
    assert reading.signal.charges == pytest.approx(charges, rel=1e-12, abs=0)
    assert not reading.flags


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


@settings(max_examples=250)
@given(
    kind=st.sampled_from(["charges", "centres", "edges"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    number=st.sampled_from(["{:.4f}", "{:.6e}", "{:10.5f}", '"{:.4f}"']),
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from(["", "Röhre 7, 1500 V", "# gate 50 µs", "Run: 12\n\nOperator: me"]),
    headed=st.booleans(),
    blank_row=st.integers(0, 200),
    seed=st.integers(0, 10_000),
    scale=st.sampled_from([1, -1, 250]),
    bins=st.integers(20, 150),
)
def test_any_spelling_of_a_table_gives_its_numbers(
    load, kind, marks, number, encoding, line_end, title, headed, blank_row, seed, scale, bins
):
    separator, decimal = marks
    charges = scale * spectrum(seed, 120 if kind == "charges" else 5000)
    counts, edges = np.histogram(charges, bins)
    names, *columns = {
        "charges": (["charge"], charges),
        "centres": (["centre", "counts"], (edges[1:] + edges[:-1]) / 2, counts),
        "edges": (["low", "high", "counts"], edges[:-1], edges[1:], counts),
    }[kind]
    rows = [
        separator.join(
            number.format(cell).replace(".", decimal) if isinstance(cell, float) else str(cell)
            for cell in row
        )
        for row in zip(*columns, strict=True)
    ]
    rows.insert(blank_row, separator * (len(names) - 1))
    lines = [*title.splitlines(), *[separator.join(names)] * headed, *rows]
    reading = load(line_end.join(lines).encode(encoding))
    assert not reading.flags
    if kind == "charges":
        assert reading.signal.charges == pytest.approx(charges, rel=1e-6, abs=1e-4)
    else:
        assert_histogram(reading.signal, counts, edges)


def test_a_drsosc_export_gets_even_bins_in_pc(load):
    edges = np.linspace(-7.971, 0.93, 81)
    rows = table(edges[:-1], edges[1:], COUNTS, head="Charge [CH1]\n\n", row="{:8.3f}\t{:8.3f}\t{}")
    signal = load(rows.replace("\n", "\r\n")).signal
    assert_histogram(signal, edges=edges)
    assert (signal.edges, signal.unit) == (None, "pC")


def test_uneven_bins_stay_uneven(load):
    edges = np.sinh(np.linspace(-1, 3, 81))
    assert_histogram(load(table(edges[:-1], edges[1:], COUNTS)).signal, edges=edges)


def test_bins_too_fine_for_any_grid_stay_uneven(load):
    assert load("q,counts\n0,2\n1e-320,3\n2,2\n5,3\n").signal.counts == [2, 3, 2, 3]


def test_empty_bins_that_were_left_out_come_back(load):
    counts = COUNTS[2:].copy()
    counts[[0, 30, 31, 50]] = 1, 0, 0, 0
    filled = counts > 0
    text = table(CENTRES[2:][filled], counts[filled])
    assert_histogram(load(text).signal, counts, EDGES[2:])
    assert load(pd.Series(ADC // 50, name="adc").value_counts().to_csv()).signal.total == len(ADC)


@pytest.mark.parametrize(
    "text",
    [
        "# underflow: 7\n# overflow: 90\n" + HISTOGRAM,
        HISTOGRAM.replace("counts\n", "counts\nunderflow,7\n") + "overflow,90\n",
        table([-np.inf, *EDGES], [*EDGES, np.inf], [7, *COUNTS, 90]),
    ],
    ids=["comments", "rows", "infinite edges"],
)
def test_underflow_and_overflow_are_kept(load, text):
    signal = load(text).signal
    assert_histogram(signal)
    assert (signal.underflow, signal.overflow) == (7, 90)


def test_counts_alone_get_channel_numbers(load):
    assert_histogram(load(table(COUNTS)).signal, edges=np.arange(81) - 0.5)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("charge_pC", "pC"),
        ("CHARGE_PC", "pC"),
        ("Q (fC)", "fC"),
        ("charge\n[nC]", "nC"),
        ("charge_pC\n-", "pC"),
        ("Q [10^-1 pC]", None),
        ("charge", None),
    ],
)
def test_the_unit_in_a_heading(load, heading, unit):
    assert load(table(CHARGES, head=heading + "\n")).signal.unit == unit


def test_lit_and_dark_columns_go_by_name_or_place(save):
    path = save(table(CENTRES, COUNTS, COUNTS[::-1], head="q,LED on,LED off\n"))
    for reading in (
        read(f"{path}:led on", dark_name="LED off"),
        read(path, name="2", dark_name="3"),
    ):
        assert_histogram(reading.signal)
        assert_histogram(reading.dark, COUNTS[::-1])


def test_options_settle_what_the_content_cannot(load):
    short = "5\n80\n20\n40\n9\n"
    assert load(short, layout="charges").signal.charges == [5, 80, 20, 40, 9]
    assert load(short, layout="counts").signal.counts == [5, 80, 20, 40, 9]
    assert load("q\n1,234\n2,345\n1,111\n", decimal="comma").signal.charges[0] == 1.234
    edges = load(table(EDGES[:-1], COUNTS), layout="edges").signal.bin_edges()
    assert edges == pytest.approx(EDGES)


SKIPPED = {
    "an emptied first cell": (",12\n" + table(CENTRES, COUNTS), "line 1"),
    "an annotated first cell": ("about " + table(CENTRES, COUNTS), "line 1"),
    "an annotated first charge": (LIST.replace("\n", "\nabout ", 1), "line 2"),
    "an annotated last charge": (LIST + "about 1.5\n", "line 302"),
    "a missing charge": (pd.DataFrame({"q": [1.5, None, *CHARGES]}).to_csv(index=False), "line 3"),
    "a sum below the charges": (LIST + f"{CHARGES.sum()}\n", "line 302"),
}


@pytest.mark.parametrize("case", SKIPPED)
def test_a_line_that_looks_like_data_is_never_skipped_in_silence(load, case):
    text, line = SKIPPED[case]
    (flag,) = load(text).flags
    assert flag.code == "file_lines_skipped"
    assert f"{line} " in flag.message


def test_bare_values_that_follow_each_other_are_in_doubt(load):
    (flag,) = load(table(WAVEFORM)).flags
    assert (flag.code, flag.severity) == ("file_layout_guessed", "doubtful")
    assert not load(table(WAVEFORM), layout="charges").flags


def with_line(text, number, line):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


def accounting(spelling):
    return table([spelling.format(-x) if x < 0 else f"{x:.3f}" for x in CENTRES], COUNTS)


WAVEFORM = -20 * np.exp(-0.5 * ((np.arange(500) - 200) / 30) ** 2) + spectrum(3, 500) / 50
INVALID = {
    "empty": ("", "is empty"),
    "blank": (codecs.BOM_UTF8 + b"\r\n\r\n", "no rows of numbers"),
    "heading only": ("charge,counts\n", "no rows of numbers"),
    "one row": ("1.5\n", "fewer than two rows"),
    "NaN": (with_line(LIST, 9, "NaN"), "line 9: column 'charge' holds 'NaN'"),
    "infinity": (with_line(LIST, 2, "inf"), "line 2: column 'charge' holds 'inf'"),
    "formula error": (with_line(LIST, 301, "#DIV/0!"), "line 301: column 'charge' holds '#DIV/0!'"),
    "empty cell": (with_line(HISTOGRAM, 2, ",5"), "line 2: column 'charge' holds nothing"),
    "timed values without names": (table(np.arange(300) * 0.002, CHARGES), "--layout charges"),
    "extra cell": (with_line(HISTOGRAM, 40, "4,775,12"), "line 40: '4,775,12' does not have"),
    "negatives in brackets": (accounting("({:.3f})"), "line 1: column '1' holds '(0.925)'"),
    "trailing minus": (accounting("{:.3f}-"), "line 1: column '1' holds '0.925-'"),
    "annotated rows": (accounting("neg {:.3f}"), "line 1: 'neg 0.925,0' and 6 more lines"),
    "units in cells": (table(CHARGES, row="{}pC"), "no rows of numbers"),
    "normalised": (table(CENTRES, COUNTS / COUNTS.sum()), "not counts"),
    "normalised, bare": (table(COUNTS / COUNTS.sum()), "not counts"),
    "normalised, few bins": (table(COUNTS[5:25] / COUNTS[5:25].sum()), "not counts"),
    "sparse counts": (table(np.histogram(CHARGES[:100], 4000, (-1, 30))[0]), "--layout counts"),
    "density": (table(CENTRES, COUNTS, head="q,density\n"), "normalised"),
    "subtracted": (table(CENTRES, COUNTS - 3, head="q,counts\n"), "holds -3"),
    "a waveform": (table(np.arange(500) * 0.2, WAVEFORM), "waveform"),
    "a waveform per row": (savetxt(*np.tile(WAVEFORM, (9, 1)).T), "one waveform per row"),
    "two histograms": (HISTOGRAM * 2, "line 82"),
    "two bare histograms": (table(CENTRES, COUNTS) * 2, "line 81: the bin at -0.925 comes twice"),
    "two columns of counts": (table(CENTRES, COUNTS, COUNTS[::-1]), "Choose one as FILE:NAME"),
    "two columns of charges": (table(CHARGES, -CHARGES), "Choose one as FILE:NAME"),
    "bins alone": (table(CENTRES), "no counts go with it"),
    "overlapping bins": (with_line(table(EDGES[:-1], EDGES[1:], COUNTS), 9, "0.2,9,5"), "overlaps"),
    "no counts at all": (table(CENTRES, 0 * COUNTS, head="q,counts\n"), "all zero"),
    "few whole numbers": ("5\n80\n20\n40\n9\n", "--layout charges, or --layout counts"),
    "one number or two": (table(ADC // 100, ADC % 9 + 1), "--decimal comma"),
    "decimals or thousands": (table(ADC + 1000, head="q\n", row='"{:,}"'), "decimals or thousands"),
}


@pytest.mark.parametrize("case", INVALID)
def test_invalid(refusal, case):
    text, message = INVALID[case]
    assert message in refusal(text)


@settings(max_examples=400)
@given(st.sampled_from([*HISTOGRAMS.values(), *(text for text, _ in LISTS.values())]), DAMAGE)
def test_damage_gives_a_spectrum_or_a_message(survives, data, damage):
    survives(data, damage)
