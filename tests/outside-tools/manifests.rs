//! The Kubernetes manifests and the systemd unit. Neither is run: each is checked, and so are the settings in it.

use std::fs;
use std::process::{Command, Output};

use crate::support::{checkout, mcptt};

/// Runs a checker on a file with this name and text.
fn check(checker: &[&str], name: &str, text: &str) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), text).unwrap();
    let Output { status, stdout, stderr } =
        Command::new(checker[0]).args(&checker[1..]).arg(folder.path().join(name)).output().unwrap();
    (status.success(), String::from_utf8([stdout, stderr].concat()).unwrap())
}

#[test]
fn the_manifests_fit_the_schemas_of_kubernetes() {
    for (name, objects) in [("mcptt.yaml", 2), ("cluster.yaml", 3)] {
        let manifests = fs::read_to_string(checkout().join("deploy/kubernetes").join(name)).unwrap();
        let validate = |text: &str| check(&["kubernetes-validate", "--strict"], name, text);
        let (is_valid, report) = validate(&manifests);
        assert!(is_valid && report.matches("passed for").count() == objects, "{report}");
        assert!(!validate(&manifests.replace("hostNetwork", "hostNetwrok")).0);
    }
}

#[test]
fn systemd_has_no_complaint_about_the_unit() {
    let unit = fs::read_to_string(checkout().join("deploy/systemd/mcptt.service")).unwrap();
    let unit = unit.replace("/usr/local/bin/mcptt", env!("CARGO_BIN_EXE_mcptt"));
    let verify = |text: &str| check(&["systemd-analyze", "verify"], "mcptt.service", text);
    assert_eq!(verify(&unit), (true, String::new()));
    assert!(verify(&unit.replace("DynamicUser", "DynamicUsr")).1.contains("DynamicUsr"));
}

#[test]
fn every_variable_in_them_names_a_key() {
    let files = [
        "deploy/kubernetes/mcptt.yaml",
        "deploy/kubernetes/cluster.yaml",
        "deploy/systemd/mcptt.service",
        "deploy/Dockerfile",
        "docker-compose.yml",
    ];
    let text = files.map(|file| fs::read_to_string(checkout().join(file)).unwrap()).concat();
    let words = text.split(|letter: char| !letter.is_ascii_uppercase() && letter != '_');
    let mut names = words.filter(|word| word.starts_with("MCPTT_")).peekable();
    assert!(names.peek().is_some());
    for name in names {
        let output = mcptt(&["check", "--config", "/dev/null"]).env(name, "1").output().unwrap();
        assert!(!String::from_utf8(output.stderr).unwrap().contains("is ignored"), "{name}");
    }
}
