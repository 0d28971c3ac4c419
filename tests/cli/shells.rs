//! Completion of commands and flags in shells.

use std::process::Command;

use crate::support::{Scratch, messages};

#[test]
fn bash_completes_commands_flags_and_their_values() {
    for (words, expected) in [("navi", "navigate"), ("navigate --tri", "--trials"), ("map --kind ts", "tsdf")] {
        let script = format!(
            r#"source <("$0" completions bash); COMP_WORDS=(noctule {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _noctule noctule "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"; echo "${{COMPREPLY[@]}}""#
        );
        let output = Command::new("bash").args(["-c", &script, env!("CARGO_BIN_EXE_noctule")]).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), expected, "{}", messages(&output));
    }
}

#[test]
fn the_other_shells_get_scripts_and_an_unknown_one_the_choices() {
    let scratch = Scratch::empty();
    for shell in ["zsh", "Fish", "elvish", "powershell"] {
        assert!(
            scratch.run(&format!("completions {shell}"))["script"].as_str().unwrap().contains("max-range"),
            "{shell}"
        );
    }
    scratch.refuses("completions csh", "bash, elvish, fish, powershell, zsh");
}
