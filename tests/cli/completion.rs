use std::fs;

use noctule_configs::write_atomic;

use crate::support::{Scratch, number};

/// With `scenes/`: a road between two walls, of which every scan hits a different sixth.
fn scratch_with_scenes() -> Scratch {
    let scratch = Scratch::empty();
    for (sequence, wall_y) in [("00", 3.25), ("01", 5.25), ("08", 4.25), ("11", 2.25)] {
        let folder = scratch.path(&format!("raw/sequences/{sequence}"));
        for frame in 0..8 {
            let surfaces = (0..32 * 48).map(|index| {
                let (x, across) = ((index / 48) as f32 / 2.0 + 0.25, (index % 48) as f32);
                if across < 32.0 {
                    ([x, across / 2.0 - 7.75, -1.75, 0.1], 40u32)
                } else {
                    ([x, wall_y * (across - 39.5).signum(), across % 8.0 / 2.0 - 1.75, 0.6], 50)
                }
            });
            let (points, labels): (Vec<[f32; 4]>, Vec<u32>) = (0u32..)
                .zip(surfaces)
                .filter(|(index, _)| index.wrapping_mul(0x9E37_79B1) / 4096 % 6 == frame % 6)
                .map(|pair| pair.1)
                .unzip();
            write_atomic(
                &folder.join(format!("velodyne/00000{frame}.bin")),
                &Vec::from_iter(points.into_iter().flatten().flat_map(f32::to_le_bytes)),
            )
            .unwrap();
            if sequence != "11" {
                write_atomic(
                    &folder.join(format!("labels/00000{frame}.label")),
                    &Vec::from_iter(labels.into_iter().flat_map(u32::to_le_bytes)),
                )
                .unwrap();
            }
        }
        fs::write(folder.join("calib.txt"), "Tr: 0 -1 0 0 0 0 -1 0 1 0 0 0").unwrap();
        fs::write(folder.join("poses.txt"), "1 0 0 0 0 1 0 0 0 0 1 0\n".repeat(8)).unwrap();
    }
    assert_eq!(
        scratch.run("data voxelize raw -o scenes --size 32x32x8 --voxel 0.5 --min-scans 6 --min-range 0")["samples"],
        12
    );
    scratch
}

#[test]
fn both_networks_beat_their_input_and_their_exports_take_any_scan() {
    let scratch = scratch_with_scenes();
    scratch.run("data pack scenes -o scenes.h5");
    fs::write(scratch.path("empty.bin"), "").unwrap();
    fs::write(
        scratch.path("odd.bin"),
        [f32::NAN, 1.0, 0.0, 0.0, 3.0, 1.0, 0.0, f32::INFINITY].map(f32::to_le_bytes).concat(),
    )
    .unwrap();
    fs::write(scratch.path("huge.bin"), scratch.read("raw/sequences/08/velodyne/000000.bin").repeat(900)).unwrap();
    fs::write(scratch.path("cut.bin"), [0; 21]).unwrap();

    for network in ["sconet", "lbscnet"] {
        let settings =
            "--set train.steps=150 --set optimizer.lr=0.01 --set schedule.kind=poly --set train.validate_every=0";
        scratch.run(&format!("train {network}-smoke --set data.root=scenes {settings} --out {network}"));
        scratch.run(&format!("export {network} -o {network}.onnx"));
        assert_eq!(scratch.run(&format!("describe {network}.onnx")), scratch.run(&format!("describe {network}")));
        let [by_burn, by_runtime, from_pack] = [("", "scenes"), (".onnx", "scenes"), (".onnx", "scenes.h5")]
            .map(|(ending, data)| scratch.run(&format!("eval {network}{ending} --data {data}")));
        assert!(number(&by_burn, "completion_iou") > number(&by_burn, "input_iou") + 20.0, "{network}: {by_burn}");
        assert!(
            (number(&by_burn, "completion_iou") - number(&by_runtime, "completion_iou")).abs() < 0.1
                && by_runtime == from_pack
        );
        let int8 = scratch.run(&format!("export {network} -o int8.onnx --int8 --calibrate scenes"));
        assert!(
            int8["f32_completion_iou"] == by_runtime["completion_iou"]
                && number(&int8, "completion_iou_change").abs() < 1.0,
            "{int8}"
        );

        scratch.run(&format!("predict {network}.onnx empty.bin odd.bin huge.bin raw/sequences/08/velodyne/000000.bin -o scans --rerun scans.rrd"));
        scratch.run(&format!("predict {network}.onnx scenes/dataset/sequences/08/voxels -o grids"));
        assert!(
            ["empty", "odd", "huge"]
                .iter()
                .all(|name| scratch.read(&format!("scans/{name}.label")).len() == 2 * 32 * 32 * 8)
        );
        assert!(scratch.read("scans/000000.label") == scratch.read("grids/000000.label"));
        assert!(scratch.read("scans/000000.label").chunks(2).any(|id| id == [40, 0]));
        scratch.refuses(&format!("predict {network}.onnx cut.bin -o scans"), "cut.bin: 21 bytes");
        assert!(number(&scratch.run(&format!("bench {network}.onnx --runs 2")), "median_ms") > 0.0);
    }
    scratch.refuses("eval sconet --data scenes --split test", "have no targets");
    assert_eq!(scratch.run("eval sconet --data scenes --split test --submission out.zip")["samples"], 3);
    scratch.refuses("map raw/sequences/08 --model sconet.onnx -o map.bt", "give one that labels images");
    scratch.refuses("export sconet -o other.onnx --size 64x64", "leave out --size");
}

#[test]
fn every_variant_trains_from_a_pack_exactly_as_from_its_folder_and_exports() {
    let scratch = scratch_with_scenes();
    scratch.run("data pack scenes -o scenes.h5");
    let variants = [
        ("sconet", "separable_convolutions"),
        ("sconet", "criss_cross"),
        ("sconet", "separable_attention"),
        ("lbscnet", "scb_fusion"),
        ("lbscnet", "criss_cross"),
        ("lbscnet", "deep_supervision"),
    ];
    for (network, switch) in variants {
        let train = format!("train {network}-smoke --set model.{network}.{switch}=false --set train.batch=2");
        let [folder, pack] = ["scenes", "scenes.h5"].map(|data| {
            scratch.run(&format!("{train} --set data.root={data} --out {network}-{switch}-{data}"));
            scratch.read(&format!("{network}-{switch}-{data}/last.safetensors"))
        });
        assert!(folder == pack, "{network} without {switch}");
        scratch.run(&format!("export {network}-{switch}-scenes -o model.onnx"));
    }
}

#[test]
fn data_of_the_wrong_kind_is_refused_before_training() {
    let (scratch, images) = (scratch_with_scenes(), Scratch::new());
    scratch.refuses("train batnet-smoke --set data.root=scenes --out run", "needs a dataset of images");
    images.refuses("train sconet-smoke --set data.root=data --out run", "needs a dataset of LiDAR scans");
    scratch.refuses("train sconet-smoke --set data.root=raw --out run", "noctule data voxelize");
    scratch.refuses(
        "train sconet-smoke --set data.root=scenes --set model.batnet.width=8 --out run",
        "exactly one of the tables",
    );
    scratch.refuses(
        "train sconet-smoke --set data.root=scenes --set loss.class_counts=[5,5] --out run",
        "has 2 entries and the data needs 20",
    );
    scratch.refuses("data voxelize raw -o other --size 30x32x8", "multiple of 8");
    fs::remove_file(scratch.path("scenes/dataset/sequences/00/velodyne")).unwrap();
    scratch.refuses("train lbscnet-smoke --set data.root=scenes --out run", "needs the frame's scan in velodyne/");
    assert!(!scratch.path("run").exists());
}

#[test]
fn grids_work_without_their_scans_and_changed_targets_stop_a_resume() {
    let scratch = scratch_with_scenes();
    let train = "train sconet-smoke --set augment.shift_voxels=[4,4,1] --out run";
    scratch.run(&format!("{train} --set data.root=scenes"));
    scratch.run("data voxelize raw -o fewer --size 32x32x8 --voxel 0.5 --min-scans 6 --scans 6 --min-range 0");
    fs::write(scratch.path("fewer/dataset/sequences/00/voxels/000000.label"), [0; 2 * 32 * 32 * 8]).unwrap();
    scratch.refuses(&format!("{train} --set data.root=fewer --resume"), "not those that the run started with");
    scratch.refuses(&format!("{train} --set augment.rotate_deg=10"), "scenes take only `flip` and `shift_voxels`");

    scratch.run("export run -o model.onnx");
    fs::rename(scratch.path("raw"), scratch.path("moved")).unwrap();
    scratch.run("eval model.onnx --data scenes");
    let grid = "scenes/dataset/sequences/08/voxels/000000.bin";
    scratch.run(&format!("bench model.onnx --runs 1 --input {grid}"));
    fs::copy(scratch.path(grid), scratch.path("loose.bin")).unwrap();
    scratch.run(&format!("predict model.onnx {grid} loose.bin -o out --logits"));
    assert!(scratch.read("out/loose_logits.npy") == scratch.read("out/000000_logits.npy"));
}
