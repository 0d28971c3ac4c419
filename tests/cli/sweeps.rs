//! Sweeps on this machine, and their reports.

use std::fs;
use std::time::Duration;

use crate::support::{Scratch, messages, number};

const SWEEP: &str = r#"
base = "batnet-smoke"
seeds = [0, 1, 2]
baseline = "SLOW"
devices = ["cpu", "cpu"]

[set]
data = { root = "data", val_split = "val" }
train.steps = 160

[[variants]]
name = "=quick | <b>"
set.optimizer.lr = 0.01

[[variants]]
Name = "slow"
set.optimizer.lr = 1e-6
"#;

fn scratch_with_sweep() -> Scratch {
    let scratch = Scratch::new();
    fs::write(scratch.path("sweep.toml"), SWEEP).unwrap();
    scratch
}

#[test]
fn a_sweep_runs_what_is_unfinished_and_its_report_compares_the_variants() {
    let (scratch, sweep) = (scratch_with_sweep(), "sweep sweep.toml --out out");
    assert_eq!(scratch.run(&format!("{sweep} --set seeds=[0]"))["finished"], 2);
    assert!(scratch.run("report out")["variants"][0]["scores"][0]["interval"][0].is_null());

    // One run cannot write its export, and the others are spared.
    fs::create_dir_all(scratch.path("out/runs/slow/seed-1/model.onnx")).unwrap();
    let first_log = scratch.read("out/runs/slow/seed-0/log.txt");
    scratch.refuses(sweep, "out/runs/slow/seed-1: ");
    assert_eq!(scratch.run("report out")["variants"][1]["finished"], 2);
    fs::remove_dir(scratch.path("out/runs/slow/seed-1/model.onnx")).unwrap();
    let again = scratch.run(sweep);
    assert!(
        again["finished_before"] == 5
            && again["finished"] == 6
            && scratch.read("out/runs/slow/seed-0/log.txt") == first_log,
        "{again}"
    );
    scratch.refuses(&format!("{sweep} --set train.steps=161"), "`train.steps` was 160 and is now 161");
    scratch.refuses(&format!("{sweep} --set train.steps=161 --dry-run"), "has begun with other settings");

    let report = scratch.run("report out");
    let miou = |folder: &str| {
        [0, 1, 2].map(|seed| {
            number(&scratch.run(&format!("eval out/runs/{folder}/seed-{seed}/model.onnx --data data")), "miou")
        })
    };
    let ([quick, slow], row) =
        (["quick-b", "slow"].map(|folder| miou(folder).iter().sum::<f64>() / 3.0), &report["variants"][0]);
    assert!(
        (number(&row["scores"][0], "difference") - (quick - slow)).abs() < 1e-9
            && row["scores"][0]["interval"][0].as_f64() > Some(0.0),
        "{row}"
    );
    assert!(
        row["parameters"] == scratch.run("describe out/runs/slow/seed-0/run")["parameters"]
            && number(row, "latency_ms") > 0.0
    );
    for (file, expected) in
        [("md", r"| =quick \| \<b\> | 3 |"), ("csv", "\"'=quick | <b>\",false,3,3,"), ("html", "=quick | &lt;b&gt;")]
    {
        assert!(String::from_utf8(scratch.read(&format!("out/report.{file}"))).unwrap().contains(expected), "{file}");
    }

    // Another split is only scored again, a damaged export costs only its latency, and other data is refused.
    let weights = scratch.read("out/runs/slow/seed-0/run/last.safetensors");
    assert_eq!(scratch.run(&format!("{sweep} --set split=train --set seeds=[0]"))["finished_before"], 0);
    scratch.damage("out/runs/slow/seed-0/model.onnx");
    assert!(
        scratch.run("report out")["variants"][1]["latency_ms"].is_null()
            && scratch.read("out/runs/slow/seed-0/run/last.safetensors") == weights
    );
    assert!(
        String::from_utf8(scratch.read("out/report.md")).unwrap().contains("train split, which it was also trained on")
    );
    fs::copy(scratch.path("data/images/train/0.png"), scratch.path("data/images/train/9.png")).unwrap();
    fs::copy(scratch.path("data/masks/train/0.png"), scratch.path("data/masks/train/9.png")).unwrap();
    scratch.refuses(sweep, "the dataset's files differ");
}

#[test]
fn a_mistake_in_any_variant_stops_the_sweep_before_it_writes_anything() {
    let scratch = scratch_with_sweep();
    for (setting, expected) in [
        (
            r#"variants=[{name="slow"},{name="b",set.optimizer.lrr=1}]"#,
            "variant `b`: --set optimizer.lrr=1: `optimizer.lrr`",
        ),
        (r#"variants=[{name="slow"},{name="b",set.train.steps=160}]"#, "the same settings as `slow`"),
        (r#"variants=[{name="slow"},{name="b",base="sconet-smoke"}]"#, "needs a dataset of LiDAR scans"),
        (r#"variants=[{name="slow"},{name="Slow!"}]"#, "would share the folder"),
        (r#"variants=[{name="slow"},{name="b",set.data.val_split="train"}]"#, "scored on another split"),
        ("baseline=slo", "did you mean `slow`?"),
        ("seeds=[1,1]", "none twice"),
        ("seed=3", "list `seeds` instead"),
        ("split=test", "choose another `split`"),
        ("data.root=nowhere", "nowhere"),
        (r#"devices=["cuda:0"]"#, "--features cuda"),
        ("grid.train.batch=2", "must be a list"),
    ] {
        scratch.refuses(&format!("sweep sweep.toml --out out --set {setting}"), expected);
    }
    scratch.refuses("sweep batnet-smoke --out out", "is not a sweep");
    scratch.refuses("sweep sweep.toml --out data", "is not a sweep's");
    scratch.refuses("report data", "has no sweep.json");
    assert_eq!(scratch.run("sweep sweep.toml --out out --dry-run --set grid.train.batch=[2,3] --set baseline=\"slow,\\u0020train.batch=2\"")["runs"], 12);
    assert!(!scratch.path("out").exists());
}

#[test]
fn runs_save_when_their_launcher_is_killed_and_go_on_later() {
    let scratch = scratch_with_sweep();
    let sweep = "sweep sweep.toml --out out --set seeds=[0] --set train.steps=300 --set train.checkpoint_every=0";
    let (mut launcher, job) = (scratch.command(sweep).spawn().unwrap(), scratch.path("out/runs/slow/seed-0"));
    let wait_for = |file: &str, text: &str| {
        let is_there = || fs::read_to_string(job.join(file)).is_ok_and(|content| content.contains(text));
        assert!(
            (0..6000).any(|_| is_there() || {
                std::thread::sleep(Duration::from_millis(10));
                false
            }),
            "{file} lacks {text}"
        );
    };
    wait_for("run/metrics.jsonl", "loss");
    launcher.kill().unwrap();
    assert!(!messages(&launcher.wait_with_output().unwrap()).contains("finished"));
    for folder in ["../../quick-b/seed-0", "."] {
        wait_for(&format!("{folder}/log.txt"), "saved after step");
    }
    assert_eq!(scratch.run(sweep)["finished"], 2);
    wait_for("log.txt", "resuming after step");
}

#[test]
fn navigation_is_swept_over_the_same_worlds_for_each_variant() {
    let scratch = Scratch::empty();
    let text = "base = 'henav-room'\nseeds = [2]\ntrials = 1\nset.perception.model = 'none'\ngrid.planner.energy_costs = [true, false]";
    fs::write(scratch.path("sweep.toml"), text).unwrap();
    scratch.run("sweep sweep.toml --out out");
    let (report, alone) =
        (scratch.run("report out"), scratch.run("navigate henav-room --trials 1 --seed 2 --model none"));
    let energy = &report["variants"][0]["scores"][1];
    assert!(energy["name"] == "energy_j" && energy["mean"] == alone["energy_j"], "{report}");
}

#[test]
fn a_base_lies_beside_the_file_that_names_it_and_the_scored_split_is_read_before_training() {
    let scratch = Scratch::new();
    for (name, text) in [
        ("a/own.toml", "inherits = 'batnet-smoke'"),
        ("a/sweep.toml", "base = 'own.toml'"),
        ("a/b/sweep.toml", "inherits = '../sweep.toml'"),
    ] {
        noctule_configs::write_atomic(&scratch.path(name), text.as_bytes()).unwrap();
    }
    fs::write(scratch.path("data/masks/val/8.png"), "no mask").unwrap();
    scratch.refuses("sweep a/b/sweep.toml --out out --set data.root=data", "out/runs/base/seed-0");
    assert!(String::from_utf8(scratch.read("out/runs/base/seed-0/log.txt")).unwrap().contains("8.png"));
    assert!(!scratch.path("out/runs/base/seed-0/run").exists());
}
