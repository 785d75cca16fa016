//! `cargo install` gives a binary that needs nothing of the checkout.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{checkout, run};

const TARGET: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/install");

/// That of the tests themselves, so that the dependencies are compiled once.
const BUILD: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/..");

fn cargo(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(folder).args(arguments).env("CARGO_TARGET_DIR", TARGET);
    command.env("CARGO_BUILD_BUILD_DIR", Path::new(BUILD).canonicalize().unwrap());
    // They describe this test's package, and ring's build script runs again when they differ.
    let is_inherited = |name: &String| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).filter(is_inherited) {
        command.env_remove(name);
    }
    command
}

/// Commits the working tree as it is to a new repository.
fn snapshot(repository: &Path) {
    let checkout = checkout();
    let files =
        run(Command::new("git").current_dir(&checkout).args(["ls-files", "-co", "--exclude-standard"]));
    for file in files.lines().filter(|file| checkout.join(file).exists()) {
        fs::create_dir_all(repository.join(file).parent().unwrap()).unwrap();
        fs::copy(checkout.join(file), repository.join(file)).unwrap();
    }
    let identity =
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"];
    for arguments in [&["init", "-q"][..], &["add", "."], &["commit", "-qm", "Snapshot"]] {
        run(Command::new("git").current_dir(repository).args(identity).args(arguments));
    }
}

/// Unpacks every package, and installs the binary's with the others in place of published ones.
fn install_from_packages(repository: &Path, unpacked: &Path, root: &Path) {
    run(&mut cargo(
        repository,
        &["package", "--workspace", "--exclude", "mcptt-fuzz", "--locked", "--no-verify"],
    ));
    let folder_of = |name: &str| format!("{name}-{}", env!("CARGO_PKG_VERSION"));
    let mut install = cargo(unpacked, &["install", "--debug", "--path", &folder_of("mcptt")]);
    for entry in fs::read_dir(repository.join("crates")).unwrap() {
        let folder = entry.unwrap().file_name().into_string().unwrap();
        let name = if folder == "mcptt" { folder } else { format!("mcptt-{folder}") };
        run(Command::new("tar")
            .current_dir(unpacked)
            .args(["xf", &format!("{TARGET}/package/{}.crate", folder_of(&name))]));
        assert!(unpacked.join(folder_of(&name)).join("LICENSE").exists());
        if name != "mcptt" {
            let path = unpacked.join(folder_of(&name));
            install.args(["--config", &format!("patch.crates-io.{name}.path='{}'", path.display())]);
        }
    }
    run(install.arg("--root").arg(root));
}

#[test]
fn a_binary_from_git_and_one_from_the_packages_both_run_the_demo() {
    let [repository, unpacked, from_git, from_packages] = [(); 4].map(|()| tempfile::tempdir().unwrap());
    snapshot(repository.path());
    let url = format!("file://{}", repository.path().display());
    run(cargo(from_git.path(), &["install", "--debug", "--locked", "--git", &url, "mcptt", "--root"])
        .arg(from_git.path()));
    install_from_packages(repository.path(), unpacked.path(), from_packages.path());
    drop((repository, unpacked));

    for root in [from_git, from_packages] {
        let mut demo = Command::new(root.path().join("bin/mcptt"));
        demo.current_dir(root.path())
            .args(["demo", "--rounds", "1", "--fast"])
            .env("MCPTT_ADMIN__LISTEN", "127.0.0.1:0");
        assert!(run(&mut demo).contains("<- Floor Revoke (cause 4"));
    }
}
