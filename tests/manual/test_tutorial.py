"""The tutorial's commands, as typed."""

from zipfile import ZipFile

import pandas as pd
import pytest

from pecal.simulate import Station, Tube
from tests.manual.pages import ROOT

PAGE = "docs/tutorial.md"


@pytest.mark.study
def test_the_tutorial_leads_to_two_verdicts_and_an_export(reader):
    reader.follow((ROOT / PAGE).read_text(encoding="utf-8"), PAGE)

    with ZipFile(reader.clone / "tutorial/campaign.zip").open("points.jsonl") as file:
        points = pd.read_json(file, lines=True).query("pmt == 'EA0002' and purpose == 'test'")
    tube = Tube(seed=2)
    truth = [tube.pde(point.zenith_deg, point.azimuth_deg) for point in Station().points]
    assert len(points) == 168
    assert (points.mu / points.photons).mean() == pytest.approx(sum(truth) / 168, rel=0.01)
