use noctule_mapping::SphereMap;

use crate::support::{Scratch, number};

#[test]
fn trials_are_the_same_on_any_number_of_threads_and_leave_a_map_and_a_picture() {
    let scratch = Scratch::empty();
    let short = "explore explore-symmetric --trials 2 --seed 3 --set trial.time_limit_s=8 --set fire.tracks=200 --set matching.overlap=0.8 -o a.png --save-map a.spheres";
    let [alone, together] = [1, 2].map(|threads| scratch.run(&format!("{short} --threads {threads}")));
    assert!(
        alone["coverage"] == together["coverage"]
            && number(&alone, "coverage") > 0.01
            && number(&alone, "update_ms") > 0.0
    );
    assert!(alone["success_rate"] == 0.0 && alone["runs"][1]["ending"] == "ran out of time", "{alone}");
    assert!(
        SphereMap::load(&scratch.path("a.spheres")).unwrap().contents().obstacles().len() > 100
            && scratch.read("a.png").len() > 5000
    );

    std::fs::create_dir(scratch.path("tours")).unwrap();
    std::fs::copy(scratch.path("a.spheres"), scratch.path("tours/0.spheres")).unwrap();
    scratch.refuses("explore msan-symmetric --trials 1 --tours tours", "0.spheres: the earlier map has no named areas");
    scratch.damage("tours/0.spheres");
    let damaged = scratch.read("tours/0.spheres");
    for (arguments, expected) in [
        ("msan-symmetric --trials 1 --tours tours", "0.spheres"),
        ("msan-symmetric --tours tours --set matching.method=appearance", "holds no pictures"),
        ("msan-symmetric --tours tours --save-map ./tours/0.spheres", "could replace a tour"),
        ("explore-symmetric --set spheres.radius_m=[0.3,0.5]", "`spheres.radius_m`: must be 1.4 to 10"),
        ("explore-symmetric --set spheres.jump_m=0.4", "`spheres.jump_m`: must be 3 to"),
        ("explore-symmetric --set world.camera.size=[32,24]", "`world.camera.size`"),
        ("explore-symmetric --tours tours", "has no tour"),
        ("henav-room", "not an exploration config"),
        ("explorer", "not an exploration config"),
        ("explore-symmetric --set trial.world=street", "not a world to explore"),
        ("explore-symmetric --set world.conditions.fog=3", "did you mean `fog_m`"),
        ("explore-symmetric --set world.size_m=[20,20,3]", "must be 40 to 300"),
        ("explore-symmetric --set world.robot.kind=wheeled", "`robot.wheeled`: must be true"),
        ("explore-symmetric --set planner.clearance_m=[0.1,0.5,1]", "must be 0.25 to 10"),
        ("explore-symmetric --set fire.tracks=1", "`tracks`: must be 30"),
        ("explore-symmetric --save-map a.smap", "end the map's name in .spheres"),
    ] {
        scratch.refuses(&format!("explore {arguments}"), expected);
    }
    assert_eq!(scratch.read("tours/0.spheres"), damaged);
}

#[test]
fn real_frames_give_a_sphere_map_with_depth_and_without_and_the_two_agree() {
    let scratch = Scratch::empty();
    if !scratch.link_real_data("7scenes/redkitchen/seq-01") {
        return;
    }
    let small =
        "--set spheres.detail_m=0.1 --set spheres.radius_m=[0.1,1] --set spheres.range_m=4 --set spheres.samples=50";
    let trusting =
        "--monocular --set fire.odometry.max_delay_s=0 --set fire.odometry.noise_deg=0.01 --set fire.track_noise_px=2";
    let [depth, camera] = [small.to_owned(), format!("{small} {trusting}")].map(|flags| {
        assert!(number(&scratch.run(&format!("spheres real -o a.spheres {flags}")), "spheres") > 20.0);
        let map = SphereMap::load(&scratch.path("a.spheres")).unwrap();
        Vec::from_iter(map.contents().moved(&map.poses_around(0)).obstacles())
    });
    let near = camera.iter().filter(|point| depth.iter().any(|other| (*point - other).norm() < 0.2)).count();
    assert!(camera.len() > 50 && 3 * near > 2 * camera.len(), "{near} of {}", camera.len());
}
