//! In a process of its own, so that every allocation is this test's.
#![allow(unsafe_code)]

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use noctule_runtime::{Completer, Frame, Options, Segmenter};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(start, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// In the second of two rounds.
fn allocations_after_warm_up(mut round: impl FnMut()) -> usize {
    round();
    let before = ALLOCATIONS.load(Relaxed);
    round();
    ALLOCATIONS.load(Relaxed) - before
}

#[test]
fn frames_and_scans_like_earlier_ones_allocate_nothing() {
    assert_eq!(allocations_after_warm_up(|| drop(std::hint::black_box(vec![1]))), 1);
    let (options, mut labels) = (Options::default().threads(2), Vec::new());
    for path in common::image_models() {
        let mut model = Segmenter::load_with(&path, options).unwrap();
        for [width, height] in [model.input_size(), [201, 77]] {
            let bytes = common::noise(3 * width * height);
            let count = allocations_after_warm_up(|| {
                let result = model.run(Frame::rgb(width, height, &bytes).unwrap()).unwrap();
                result.labels_into(&mut labels);
                assert_eq!(result.top3_at(0, 0).best().class, labels[0]);
            });
            assert_eq!(count, 0, "{}", path.display());
        }
    }
    for path in common::completion_models() {
        let mut model = Completer::load_with(&path, options).unwrap();
        let scans = [3000, 0].map(|points| common::scan(model.grid(), points));
        let count = allocations_after_warm_up(|| {
            scans.iter().for_each(|scan| model.run(scan).unwrap().labels_into(&mut labels))
        });
        assert_eq!(count, 0, "{}", path.display());
    }
}
