//! Inheritance, overrides and the errors that users see.

use std::path::PathBuf;

use noctule_configs::Config;
use serde::Deserialize;

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    root: PathBuf,
    train: Train,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
struct Train {
    steps: u32,
    batch: u32,
    kind: Kind,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Sgd,
    AdamW,
}

fn load(child: &str, overrides: &[&str]) -> Result<Settings, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("base.toml"), "[train]\nsteps = 1\nbatch = 2\n").unwrap();
    let path = folder.path().join("child.toml");
    std::fs::write(&path, child).unwrap();
    let overrides: Vec<String> = overrides.iter().map(|text| text.to_string()).collect();
    Config::load(path.to_str().unwrap(), &overrides)
        .and_then(|config| config.parse())
        .map_err(|error| format!("{error:#}"))
}

#[test]
fn overrides_beat_the_file_and_the_file_beats_its_parent() {
    let settings =
        load("inherits = 'base.toml'\nroot = 'x'\n[Train]\nSTEPS = 5\nkind = 'AdamW'", &["root=../my data=1"]);
    let train = Train { steps: 5, batch: 2, kind: Kind::AdamW };
    assert_eq!(settings, Ok(Settings { root: "../my data=1".into(), train }));
}

#[test]
fn a_folder_may_be_named_like_a_number_or_a_date() {
    for name in ["2024", "2024-05-01", "08"] {
        assert_eq!(load("", &[&format!("root={name}")]).unwrap().root, PathBuf::from(name));
    }
}

#[test]
fn errors_name_the_place_and_the_cure() {
    let cases: [(&str, &[&str], &str); 9] = [
        ("inherits = 'base.toml'", &["steps=3"], "did you mean `train.steps`?"),
        ("[train]\n\nstpes = 5", &[], "child.toml, line 3: `train.stpes`: unknown key; did you mean `steps`?"),
        ("", &["trian.steps=3"], "--set trian.steps=3: `trian`: unknown key; did you mean `train`?"),
        ("", &["train.kind=lion"], "unknown value `lion`; choose from sgd, adamw"),
        ("[train]\nsteps = -1", &[], "line 2: `train.steps`: invalid value"),
        ("", &["train.steps"], "key=value"),
        ("inherits = 'child.toml'", &[], "goes in a circle"),
        ("inherits = 'batnet-camvd'", &[], "did you mean `batnet-camvid`?"),
        ("root = 'a'\nROOT = 'b'", &[], "given twice"),
    ];
    for (text, overrides, expected) in cases {
        let error = load(text, overrides).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

/// `crosscheck/fuzz limits` runs these under a memory cap of 1 GB.
mod limits {
    use super::*;

    #[test]
    fn large_configs_and_long_keys_are_refused() {
        let long = "a.".repeat(50_000);
        let many_keys = String::from_iter((0..10_000).map(|number| format!("k{number}=1\n")));
        for (text, overrides, expected) in [
            ("#".repeat(300_000), &[][..], "limit of 256 KiB"),
            (format!("['{long}']\n{many_keys}"), &[], "line 1: the key is longer than the limit of 256 bytes"),
            (String::new(), &[&*format!("{long}b=1")], "the key is longer than the limit of 256 bytes"),
        ] {
            let error = load(&text, overrides).unwrap_err();
            assert!(error.len() < 1000 && error.contains(expected), "{error:.1000}");
        }
        let error = Config::from_text("stored", &"#".repeat(300_000)).unwrap_err().to_string();
        assert!(error.contains("stored is larger than the limit"), "{error}");
    }
}
