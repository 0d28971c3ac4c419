//! The errors of trajectories.

use noctule_data::{Alignment, TrajectoryScore, score_trajectory};

use super::real_data;

fn score(texts: [&str; 2], alignment: Alignment) -> Result<TrajectoryScore, String> {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["estimate", "truth"].map(|name| folder.path().join(name));
    paths.iter().zip(texts).for_each(|(path, text)| std::fs::write(path, text).unwrap());
    score_trajectory(&paths[0], &paths[1], alignment, 0.02).map_err(|error| format!("{error:#}"))
}

const ALONG_X: &str = "0 0 0 0 0 0 0 1\n1 1 0 0 0 0 0 1\n2 2 0 0 0 0 0 1\n3 3 0 0 0 0 0 1\n";

#[test]
fn a_walk_that_is_twice_too_long() {
    let estimate = "0.01 0 0 0 0 0 0 1\n1.01 2 0 0 0 0 0 1\n2.01 4 0 0 0 0 0 1\n3.5 9 9 9 0 0 0 1\n";
    let [unaligned, rigid, scaled] = [Alignment::None, Alignment::Rigid, Alignment::Scaled]
        .map(|alignment| score([estimate, ALONG_X], alignment).unwrap());
    assert!(
        (unaligned.ate_m - (5.0f64 / 3.0).sqrt()).abs() < 1e-9 && (rigid.ate_m - (2.0f64 / 3.0).sqrt()).abs() < 1e-9
    );
    assert_eq!((rigid.pairs, rigid.unpaired, rigid.rpe_m, rigid.drift_m_per_s), (3, 1, 1.0, Some(1.0)));
    assert!(scaled.ate_m < 1e-9 && scaled.rpe_m < 1e-9 && (scaled.scale - 0.5).abs() < 1e-9);
}

#[test]
fn lists_that_cannot_be_paired_say_why() {
    let matrix = "1 0 0 0 0 1 0 0 0 0 1 0\n";
    for (texts, complaint) in [
        (["50 0 0 0 0 0 0 1", ALONG_X], "from 50 s to 50 s and the other from 0 s to 3 s"),
        (["1 0 0 0 0 0 0 1", ALONG_X], "at least two"),
        (["0 1e200 0 0 0 0 0 1\n1 0 0 0 0 0 0 1", ALONG_X], "over 10^12 m"),
        ([matrix, ALONG_X], "only one of them has times"),
        ([matrix, &matrix.repeat(2)], "1 and 2 poses without times"),
    ] {
        assert!(score(texts, Alignment::Rigid).unwrap_err().contains(complaint), "{complaint}");
    }
    assert!(
        score([ALONG_X, "0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1"], Alignment::Scaled).unwrap_err().contains("do not move")
    );
}

#[test]
fn kittis_own_poses_have_no_error_against_its_folder() {
    let Some(folder) = real_data("semantickitti/dataset/sequences/08") else { return };
    let (poses, file) =
        (std::fs::read_to_string(folder.join("poses.txt")).unwrap(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(file.path(), Vec::from_iter(poses.lines().take(10)).join("\n")).unwrap();
    let score = score_trajectory(file.path(), &folder, Alignment::None, 0.02).unwrap();
    assert!(score.pairs == 10 && score.ate_m + score.rpe_deg < 1e-5, "{score:?}");
}

#[test]
fn a_run_of_dynaslam_has_its_known_error() {
    let Some(folder) = real_data("trajectories/dynaslam/fr3_walk_xyz") else { return };
    let score = score_trajectory(
        &folder.join("CameraTrajectory_0.txt"),
        &folder.join("groundtruth.txt"),
        Alignment::Rigid,
        0.02,
    )
    .unwrap();
    assert!(score.pairs == 757 && (score.ate_m - 0.016314).abs() < 1e-6, "{score:?}");
}
