use std::fs;
use std::process::{Child, Output};
use std::time::Duration;

use rand::RngExt;
use serde_json::Value;

use crate::support::{Scratch, TRAIN, messages, number};

/// The logged rows without their timings.
fn metrics(scratch: &Scratch, run: &str) -> Vec<Value> {
    let text = fs::read_to_string(scratch.path(&format!("{run}/metrics.jsonl"))).unwrap_or_default();
    let mut rows: Vec<Value> = text.lines().filter_map(|line| line.parse().ok()).collect();
    for row in &mut rows {
        ["step_ms", "wait_ms", "compute_ms", "memory_mb"].into_iter().for_each(|key| row[key] = Value::Null);
    }
    rows
}

fn start_and_wait(scratch: &Scratch, arguments: &str, run: &str, rows: usize) -> Child {
    let mut child = scratch.command(arguments).spawn().unwrap();
    while metrics(scratch, run).len() < rows {
        assert!(child.try_wait().unwrap().is_none(), "the run ended early");
        std::thread::sleep(Duration::from_millis(2));
    }
    child
}

#[allow(unsafe_code)]
fn signal(child: Child, signal: i32) -> Output {
    // SAFETY: `kill` takes plain numbers, and the child has not been waited for, so the id is still its own.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
    child.wait_with_output().unwrap()
}

#[test]
fn repeated_and_interrupted_runs_end_with_identical_files() {
    let scratch = Scratch::new();
    let train = format!("{TRAIN} --set train.steps=90 --set train.checkpoint_every=7 --set train.validate_every=10");
    scratch.run(&format!("{train} --out whole"));
    scratch.run(&format!("{train} --out again --set data.workers=3 --threads 1"));
    scratch.run(&format!("{train} --out reseeded --set seed=1"));

    let resume = format!("{train} --out broken --resume");
    signal(start_and_wait(&scratch, &resume, "broken", 1), libc::SIGKILL);
    signal(start_and_wait(&scratch, &resume, "broken", 20), libc::SIGKILL);
    for (stop, rows) in [(libc::SIGINT, 32), (libc::SIGTERM, 45)] {
        let output = signal(start_and_wait(&scratch, &resume, "broken", rows), stop);
        assert!(output.status.code() == Some(130) && messages(&output).contains("--resume"), "{}", messages(&output));
        let saved: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(saved["step"], metrics(&scratch, "broken").last().unwrap()["step"]);
    }
    assert_eq!(scratch.run("train broken/config.toml --out broken --resume")["step"], 90);
    assert_eq!(scratch.run(&resume)["finished"], true);

    for file in ["last.safetensors", "best.safetensors"] {
        let [whole, again, broken, reseeded] =
            ["whole", "again", "broken", "reseeded"].map(|run| scratch.read(&format!("{run}/{file}")));
        assert_eq!([again == whole, broken == whole, reseeded == whole], [true, true, false], "{file}");
    }
    assert_eq!(metrics(&scratch, "broken"), metrics(&scratch, "whole"));
}

#[test]
fn every_optimiser_learns_and_eval_takes_the_best_checkpoint() {
    let scratch = Scratch::new();
    for (kind, lr, schedule) in [("adamw", 0.01, "poly"), ("adam", 0.01, "exponential"), ("sgd", 0.03, "constant")] {
        let settings = format!(
            "--set optimizer.kind={kind} --set optimizer.lr={lr} --set schedule.kind={schedule} --set optimizer.weight_decay=1e-4"
        );
        let summary = scratch
            .run(&format!("{TRAIN} {settings} --set train.steps=100 --set train.validate_every=20 --out {kind}"));
        let best = metrics(&scratch, kind).iter().filter_map(|row| row["val/miou"].as_f64()).fold(0.0, f64::max);
        assert!(best > 70.0 && number(&summary, "step_ms") > 0.0, "{kind}: {summary}");
        assert_eq!(number(&scratch.run(&format!("eval {kind} --data data")), "miou"), best);
    }
}

#[test]
fn a_loss_that_is_not_finite_stops_the_run_and_keeps_a_good_checkpoint() {
    let scratch = Scratch::new();
    let settings = "--set optimizer.kind=sgd --set optimizer.lr=1e6 --set train.steps=500 --set train.checkpoint_every=1 --set train.validate_every=0";
    scratch.refuses(&format!("{TRAIN} {settings} --out run"), "the last good checkpoint is run/last.safetensors");
    assert!(number(&scratch.run("describe run"), "parameters") > 0.0);
    assert!(metrics(&scratch, "run").iter().all(|row| row["loss"].is_f64()));
}

#[test]
fn bad_input_is_refused_before_anything_is_written() {
    let scratch = Scratch::new();
    scratch.refuses(
        &format!("{TRAIN} --set train.stpes=3 --out run"),
        "`train.stpes`: unknown key; did you mean `steps`?",
    );
    scratch.refuses(&format!("{TRAIN} --set data.val_split=vall --out run"), "has no `vall` split");
    scratch.refuses("train batnet-smoke --out run", "--set data.root=FOLDER");
    scratch.refuses(&format!("{TRAIN} --out data"), "data already exists and is not empty");
    fs::remove_file(scratch.path("data/masks/train/3.png")).unwrap();
    fs::write(scratch.path("data/images/val/8.png"), &scratch.read("data/images/val/8.png")[..300]).unwrap();
    for expected in ["3.png: the image has no mask", "8.png: the image is truncated"] {
        scratch.refuses(&format!("{TRAIN} --out run --rerun run.rrd"), expected);
        scratch.refuses("data check data", expected);
    }
    assert!(!scratch.path("run").exists() && !scratch.path("run.rrd").exists());
}

#[test]
fn an_existing_run_is_never_overwritten_or_resumed_differently() {
    let scratch = Scratch::new();
    scratch.run(&format!("{TRAIN} --out run"));
    scratch.damage("run/last.safetensors");
    let files = || {
        ["last.safetensors", "metrics.jsonl", "config.toml", "recording.rrd"]
            .map(|name| scratch.read(&format!("run/{name}")))
    };
    let before = files();

    scratch.refuses(&format!("{TRAIN} --out run"), "run already holds a run; add --resume");
    scratch.refuses(
        &format!("{TRAIN} --out run --resume --set optimizer.lr=0.5"),
        "`optimizer.lr` was 0.001 and is now 0.5",
    );
    scratch.refuses(&format!("{TRAIN} --out run --resume"), "run/last.safetensors: the checkpoint is damaged");
    scratch.refuses("export run/last.safetensors -o model.onnx", "the checkpoint is damaged");
    for kind in ["images", "masks"] {
        fs::remove_file(scratch.path(&format!("data/{kind}/train/0.png"))).unwrap();
    }
    scratch.refuses(&format!("{TRAIN} --out run --resume"), "not those that the run started with");
    assert!(files() == before);
}

#[test]
fn two_processes_cannot_write_one_run() {
    let scratch = Scratch::new();
    let train = format!("{TRAIN} --set train.steps=100000 --out run --resume");
    let first = start_and_wait(&scratch, &train, "run", 1);
    let second = scratch.command(&train).output().unwrap();
    signal(first, libc::SIGKILL);
    assert!(messages(&second).contains("another process is training in run"));
}

#[test]
fn a_viewer_that_hangs_up_does_not_stop_a_run() {
    let (scratch, viewer) = (Scratch::new(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("rerun+http://{}/proxy", viewer.local_addr().unwrap());
    let child = scratch.command(&format!("{TRAIN} --out run --rerun {url}")).spawn().unwrap();
    drop((viewer.accept().unwrap(), viewer));
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && messages(&output).contains("carrying on"), "{}", messages(&output));
}

#[test]
fn configs_print_as_files_that_describe_the_specified_networks() {
    let scratch = Scratch::empty();
    assert!(
        scratch.run("configs")["configs"]
            .as_array()
            .unwrap()
            .iter()
            .any(|config| config["name"] == "batnet-tiny-camvid-short")
    );
    for (name, parameters, gmac) in [("batnet-camvid", 17_763_915, 46.0), ("batnet-tiny-camvid", 4_994_987, 12.1)] {
        fs::write(scratch.path("copy.toml"), scratch.run(&format!("configs {name}"))["toml"].as_str().unwrap())
            .unwrap();
        let description = scratch.run("describe copy.toml");
        assert!(
            description["parameters"] == parameters && (number(&description, "macs") / 1e9 - gmac).abs() < 0.05,
            "{description}"
        );
    }
}

#[test]
fn a_run_that_lost_its_last_checkpoint_resumes_from_its_best() {
    let scratch = Scratch::new();
    let train = format!("{TRAIN} --set train.steps=20 --out run");
    scratch.run(&train);
    let files = || ["last", "best"].map(|name| scratch.read(&format!("run/{name}.safetensors")));
    let before = files();
    fs::remove_file(scratch.path("run/last.safetensors")).unwrap();
    let output = scratch.command(&format!("{train} --resume")).output().unwrap();
    assert!(messages(&output).contains("resuming after step") && files() == before, "{}", messages(&output));
}

#[test]
fn an_interrupted_pack_leaves_nothing_behind() {
    let scratch = Scratch::new();
    // Long enough to pack that the signal arrives meanwhile.
    let noise = Vec::from_iter((0..1u32 << 20).flat_map(|index| index.wrapping_mul(0x9E37_79B1).to_be_bytes()));
    fs::write(scratch.path("noise"), noise).unwrap();
    for (kind, index) in ["images", "masks"].into_iter().flat_map(|kind| (0..500).map(move |index| (kind, index))) {
        fs::hard_link(scratch.path("noise"), scratch.path(&format!("data/{kind}/train/noise{index}.png"))).unwrap();
    }
    let left = || fs::read_dir(scratch.path("packs")).map_or(0, Iterator::count);
    let mut child = scratch.command("data pack data -o packs/data.h5").spawn().unwrap();
    while left() == 0 {
        assert!(child.try_wait().unwrap().is_none(), "packing ended early");
        std::thread::sleep(Duration::from_millis(2));
    }
    assert_eq!((signal(child, libc::SIGINT).status.code(), left()), (Some(130), 0));
}

#[test]
fn twenty_kills_at_random_moments_never_leave_a_run_that_cannot_resume() {
    let (scratch, mut random) = (Scratch::new(), noctule_data::generator(0, noctule_data::Purpose::Step, 0));
    let train = format!(
        "{TRAIN} --resume --set train.steps=150 --set train.checkpoint_every=1 --set train.validate_every=3 --set train.average_decay=0.9"
    );
    let started = std::time::Instant::now();
    scratch.run(&format!("{train} --out whole"));
    let whole_time = started.elapsed();
    for kill in 0..20 {
        let mut child = scratch.command(&format!("{train} --out killed")).spawn().unwrap();
        // The first kills fall while the folder is being made.
        std::thread::sleep(whole_time.mul_f64(random.random_range(0.0..0.004 * f64::from(kill + 1))));
        child.kill().unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(matches!(output.status.code(), None | Some(0)), "{}", messages(&output));
    }
    scratch.run(&format!("{train} --out killed"));
    assert!(scratch.read("killed/last.safetensors") == scratch.read("whole/last.safetensors"));
}

#[test]
fn a_device_or_a_launch_that_is_not_built_in_gets_the_command_that_builds_it() {
    let scratch = Scratch::new();
    scratch
        .refuses(&format!("{TRAIN} --out run --set device=CUDA:1"), "cargo install --locked --path . --features cuda");
    scratch.refuses(&format!("{TRAIN} --out run --set device=gpu"), "write cpu, tch-cpu");
    scratch.refuses(&format!("{TRAIN} --out run --set train.precision=bf16"), "on tch-cpu and tch-cuda only");
    if !cfg!(feature = "mpi") {
        let output = scratch.command(&format!("{TRAIN} --out run")).env("SLURM_STEP_NUM_TASKS", "2").output().unwrap();
        assert!(messages(&output).contains("--features mpi"));
    }
    assert!(!scratch.path("run").exists());
}
