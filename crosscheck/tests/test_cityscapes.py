import math
import zipfile

import pytest
from cityscapesscripts.evaluation import evalPixelLevelSemanticLabeling as official

import synthetic_cityscapes
from command import noctule


def test_our_scores_equal_the_official_scorers_on_our_submission(tmp_path):
    root, run = tmp_path / "cityscapes", tmp_path / "run"
    synthetic_cityscapes.write(root, (256, 128), frames=4)
    settings = [f"data.root={root}", "train.steps=150", "train.batch=4", "train.validate_every=0", "optimizer.lr=0.01"]
    settings += ["augment.crop=[256,128]", "augment.scales=[1.0]", "augment.jitter=0", "augment.hue=0"]
    noctule("train", "batnet-smoke", "--out", run, *(f"--set={own}" for own in settings))
    ours = noctule("eval", run, "--data", root, "--mirror", "--submission", tmp_path / "val.zip")
    zipfile.ZipFile(tmp_path / "val.zip").extractall(tmp_path / "predictions")

    settings = official.args
    settings.predictionPath, settings.predictionWalk = str(tmp_path / "predictions"), None
    settings.evalInstLevelScore, settings.exportFile, settings.quiet = False, str(tmp_path / "scores.json"), True
    truths = sorted(map(str, root.glob("gtFine/val/*/*_labelIds.png")))
    theirs = official.evaluateImgLists([official.getPrediction(settings, truth) for truth in truths], truths, settings)

    assert 5 < ours["miou"] < 95
    assert ours["miou"] == pytest.approx(100 * theirs["averageScoreClasses"], abs=1e-9)
    for own in ours["classes"]:
        iou = theirs["classScores"][own["name"]]
        assert own["iou"] == (None if math.isnan(iou) else pytest.approx(100 * iou, abs=1e-9))

    assert (
        noctule("eval", run, "--data", root, "--split", "test", "--submission", tmp_path / "test.zip")["miou"] is None
    )
    assert zipfile.ZipFile(tmp_path / "test.zip").namelist()[0] == "berlin_000000_000019.png"
