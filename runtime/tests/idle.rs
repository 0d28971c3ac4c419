//! In a process of its own, so that no other test's threads are looked at.
#![cfg(target_os = "linux")]

use std::fs;
use std::time::Duration;

use noctule_runtime::{Frame, Options, Segmenter};

#[test]
fn the_threads_asked_for_are_started_and_sleep_between_frames() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/model-v1.onnx");
    let mut model = Segmenter::load_with(path, Options::default().threads(3)).unwrap();
    model.run(Frame::rgb(4, 4, &[0; 48]).unwrap()).unwrap().labels();

    let states = || -> String {
        let tasks = fs::read_dir("/proc/self/task")
            .unwrap()
            .map(|task| fs::read_to_string(task.unwrap().path().join("stat")).unwrap());
        tasks
            .filter(|stat| stat.contains("(noctule-"))
            .filter_map(|stat| stat.split(") ").nth(1)?.chars().next())
            .collect()
    };
    // The caller is the third. A spinning thread is never in state S, however long one waits.
    let fell_asleep = (0..3000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        states() == "SS"
    });
    assert!(fell_asleep, "{}", states());
}
