use crate::support::{Scratch, messages, number};

#[test]
fn trials_are_the_same_on_any_number_of_threads_and_come_with_intervals() {
    let scratch = Scratch::empty();
    let small = "navigate henav-room --trials 3 --seed 7 --set world.size_m=[10,6,5] --set world.start_m=[-4,0] --set world.goal_m=[4,1] --set world.boxes=8 --set world.rings=2";
    let [alone, together] = [1, 3].map(|threads| scratch.run(&format!("{small} --threads {threads} -o trial.png")));
    assert!(
        alone["runs"] == together["runs"] && alone["success_rate"] == 1.0 && scratch.read("trial.png").len() > 5000,
        "{alone}"
    );
    let interval = [0, 1].map(|end| alone["intervals"]["energy_j"][end].as_f64().unwrap());
    assert!(
        interval[0] < number(&alone, "energy_j")
            && number(&alone, "energy_j") < interval[1]
            && number(&alone, "plan_ms") > 0.0
    );

    for (arguments, expected) in [
        ("street", "not a navigation config"),
        ("henav-room --model nothing", "there is no model"),
        ("henav-room --model gone.onnx", "gone.onnx"),
        ("henav-room --set planner.horizon=3", "did you mean `horizon_m`"),
        ("henav-room --set vehicle.radius_m=0", "must be 0.05 to 2"),
        ("henav-room --set trial.camera.dropout=2", "`trial.camera.dropout`"),
        ("henav-room --set world.goal_m=[99,0]", "`goal_m`: must be -10 to 10"),
        ("henav-room --set trial.world=street", "has no start and goal"),
        ("henav-room -o trial.jpg", ".png"),
    ] {
        scratch.refuses(&format!("navigate {arguments}"), expected);
    }
}

#[test]
fn the_shipped_models_beat_their_input_on_new_worlds_and_a_users_own_can_replace_them() {
    let scratch = Scratch::empty();
    let counts = "--set train_worlds=1 --set val_worlds=1 --set test_worlds=7 --set views_per_world=3";
    assert_eq!(scratch.run(&format!("data simulate completion -o scenes --seed 9 {counts}"))["samples"], 27);
    assert!(
        scratch.run("data check scenes")["warnings"]
            .as_array()
            .unwrap()
            .iter()
            .all(|warning| !warning.as_str().unwrap().contains("voxels/"))
    );
    for name in ["sconet", "lbscnet"] {
        let model = format!("{}/robot/node/models/{name}.onnx", env!("CARGO_MANIFEST_DIR"));
        std::fs::copy(model, scratch.path("model.onnx")).unwrap();
        let scores = scratch.run("eval model.onnx --data scenes --split test");
        assert!(
            number(&scores, "completion_iou") > number(&scores, "input_iou") + 15.0
                && scratch.read("model.onnx").len() < 5_000_000,
            "{scores}"
        );
    }
    scratch.run("data pack scenes -o scenes.h5");
    scratch.run("train lbscnet-navigation --set data.root=scenes.h5 --set train.steps=2 --set schedule.warmup_steps=0 --out run");
    scratch.run("export run -o own.onnx");
    let own = scratch.run("navigate henav-forest --model own.onnx --trials 1 --set trial.time_limit_s=1");
    assert!(own["runs"][0]["ending"] == "ran out of time" && own["energy_j"].is_null(), "{own}");
}

#[test]
fn a_plan_on_a_saved_map_goes_to_a_point_or_to_a_thing() {
    let scratch = Scratch::empty();
    scratch.run("data simulate building -o b --seed 5 --set length_m=[11,11] --set camera.size=[96,72]");
    scratch.run("map b --labels -o m.smap m.bt");
    let position = |question: &str| {
        let node = scratch.run(&format!("query m.smap {question}"))["matches"][0].clone();
        [0, 1, 2].map(|axis| node["position"][axis].as_f64().unwrap())
    };
    let ([x, y, _], corridor) = (position("stairwell 1"), position("corridor 1"));
    let plan = |map: &str, goal: &str| {
        let output = scratch
            .command(&format!("plan {map} --from {x},{y},0 -o path.csv path.png"))
            .args(["--to", goal])
            .output()
            .unwrap();
        assert!(output.status.success(), "{goal}: {}", messages(&output));
        let plan: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let end = plan["path"].as_array().unwrap().last().unwrap().clone();
        (number(&plan, "flight_s"), [0, 1, 2].map(|axis| end[axis].as_f64().unwrap()))
    };
    let apart_m = |a: [f64; 3], b: [f64; 3]| (a[0] - b[0]).hypot(a[1] - b[1]);
    let (flight_s, end) = plan("m.bt", &format!("{},{},0", corridor[0], corridor[1]));
    assert!(flight_s == 0.0 && apart_m(end, corridor) < 0.1 && (end[2] - 0.2).abs() < 0.06);
    assert!(String::from_utf8(scratch.read("path.csv")).unwrap().lines().nth(1).unwrap().starts_with("0.00,ground,"));
    assert!(apart_m(plan("m.smap", "cabinet 1").1, position("cabinet 1")) < 1.2);
    let (flight_s, end) = plan("m.smap", "corridor on storey 2");
    assert!(flight_s > 2.0 && end[2] > 3.0 && apart_m(end, position("corridor 2")) < 0.3);

    for (rest, expected) in [
        ("m.bt --to chair", "has no labels"),
        ("m.bt --to 1,2", "3 numbers"),
        ("m.bt --to 500,0,0", "outside the map"),
        ("m.smap --to chiar", "did you mean"),
    ] {
        scratch.refuses(&format!("plan {rest} --from {x},{y},0"), expected);
    }
}

#[test]
fn octomaps_sample_building_can_be_driven_through() {
    let scratch = Scratch::empty();
    if scratch.link_real_data("octomap") {
        let plan = scratch.run("plan real/geb079.bt --from -5,0,0 --to 25,0,0");
        assert!((29.0..40.0).contains(&number(&plan, "length_m")), "{}", plan["length_m"]);
        let stay = scratch.run("plan real/geb079.bt --from 0,0,0 --to 0,0,0 --set safety.max_time_step_s=0.01");
        assert!(number(&stay, "length_m").is_sign_positive());
        let unseen = scratch.command("plan real/geb079.bt --from 0,0,0 --to 25,-7,0").output().unwrap();
        assert!(messages(&unseen).contains("--through-unknown"));
    }
}
