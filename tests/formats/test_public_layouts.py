"""Small files in the layouts of public ones, each of which can be misread in silence."""

import json

import numpy as np
import pytest
from support import SHARED, needs_shared, refused, run

pytestmark = needs_shared
FOLDERS = sorted(path.parent for path in SHARED.glob("*/*/*/case.json"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_report(folder, tmp_path):
    case, report = json.loads((folder / "case.json").read_text()), tmp_path / "report.json"
    command = "screen", case["file"], *case["args"], "-k", 3, "--report", report, "-q"
    if "refused" in case:
        message = refused(*command, cwd=folder)
        assert case["says"] in message
        assert "damaged" not in message
        return
    ran = run(*command, cwd=folder)
    assert "a fault in rpc" not in ran.err
    if "or_says" in case and case["or_says"] in ran.err:
        return
    assert ran.code == 0, ran.err
    (screen,) = json.loads(report.read_text())["screens"]
    assert (screen["samples"], screen["variables"]) == (case["samples"], case["variables"])
    for row, (name, score) in zip(ran.table.itertuples(), case["top"], strict=True):
        assert name in (row.variable, row.symbol)
        assert np.isclose(row.score, score, rtol=0, atol=1e-7)
