//! A network of the test's own, for what loopback on the host will not do.

use std::process::Command;

use crate::support::run;

/// Runs the calling test again in a new namespace, and there runs the shell script `set_up` and then `test`.
pub(crate) fn in_namespace(set_up: &str, test: impl FnOnce()) {
    if std::env::var_os("IN_NAMESPACE").is_some() {
        return test();
    }
    let mut command = Command::new("unshare");
    command.args(["-rn", "timeout", "300", "sh", "-ec", &format!("{set_up}\nexec \"$0\" --exact \"$1\"")]);
    command.arg(std::env::current_exe().unwrap()).arg(std::thread::current().name().unwrap());
    assert!(run(command.env("IN_NAMESPACE", "1")).contains("1 passed"));
}
