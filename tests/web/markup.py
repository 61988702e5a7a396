"""Reading pages and charts back from their markup."""

import html
import re

import numpy as np

NOT_A_NUMBER = re.compile(r"(?<![A-Za-z_])(nan|inf|None)(?![a-z_])")


def shown(site, path):
    reply = site.get(path)
    assert reply.status_code == 200, reply.text
    assert not NOT_A_NUMBER.search(reply.text)
    return html.unescape(reply.text)


def corners(chart, style):
    """The values at the corners of the chart's marks of one style."""
    paths = "".join(mark.path for mark in chart.marks if style in mark.style.split())
    across, down = np.array(re.findall(r"[ML]([-\d.]+) ([-\d.]+)", paths), float).T
    x, y, up = chart.x, chart.y, 1 - down / chart.inner_height
    heights = y.low * (y.high / y.low) ** up if y.log else y.low + up * (y.high - y.low)
    return x.low + across / chart.inner_width * (x.high - x.low), heights
