//! What all subcommands share.

use std::fs;

use crate::program::{bessgate, finish};

#[test]
fn bad_usage_exits_2() {
    for args in [&[][..], &["chek"], &["check", "--jsn"], &["check", "--log-level", "loud"]] {
        let run = finish(bessgate().args(args));
        assert_eq!((run.status, run.stdout.as_str()), (Some(2), ""), "{run:?}");
    }
    let run = finish(bessgate().args(["check", "--schema"]).env("BESSGATE_LOG", "loud"));
    assert_eq!(run.status, Some(2));
    assert!(run.stderr.contains("BESSGATE_LOG must be one of"), "{run:?}");
}

#[test]
fn the_help_of_every_command_has_examples() {
    let help = finish(bessgate().arg("--help")).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"check"), "{help}");
    for command in commands.into_iter().filter(|command| *command != "help") {
        let help = finish(bessgate().args([command, "--help"])).stdout;
        assert!(help.contains("Examples:") && help.contains(&format!("bessgate {command}")), "{help}");
    }
}

#[test]
fn a_closed_output_ends_a_command_quietly_and_a_full_one_fails_it() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let run = finish(bessgate().args(["check", "--schema"]).stdout(writer));
    assert_eq!((run.status, run.stderr.as_str()), (Some(0), ""));

    let full = fs::OpenOptions::new().write(true).open("/dev/full").unwrap();
    let run = finish(bessgate().args(["check", "--schema"]).stdout(full));
    assert_eq!(run.status, Some(1));
    assert!(run.stderr.starts_with("error: cannot write to standard output"), "{run:?}");
}

#[test]
fn man_pages_and_completions_are_written() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(finish(bessgate().arg("manuals").arg(folder.path())).status, Some(0));
    for file in ["bessgate.1", "bessgate-check.1"].map(|page| format!("man/{page}")) {
        assert!(fs::read_to_string(folder.path().join(&file)).unwrap().contains("bessgate check"), "{file}");
    }
    for file in ["bessgate.bash", "_bessgate", "bessgate.fish"].map(|script| format!("completions/{script}")) {
        assert!(fs::read_to_string(folder.path().join(&file)).unwrap().contains("json"), "{file}");
    }
}
