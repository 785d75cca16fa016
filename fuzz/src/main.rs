//! The one program of all targets, since each would take long to link. `MCPTT_FUZZ` names the target.

#![cfg_attr(fuzzing, no_main)]

use std::sync::LazyLock;

use mcptt_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("MCPTT_FUZZ").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).expect("MCPTT_FUZZ names a target")
});

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(
    init: for (number, seed) in (TARGET.seeds)().into_iter().enumerate() {
        let path = format!("{}/corpus/{}/seed-{number}", env!("CARGO_MANIFEST_DIR"), TARGET.name);
        std::fs::write(path, seed).expect("the corpus can be written");
    },
    |input: &[u8]| (TARGET.run)(input)
);

/// Without the fuzzer, runs the target on the files in the arguments, as for a debugger.
#[cfg(not(fuzzing))]
fn main() -> std::io::Result<()> {
    std::env::args_os().skip(1).try_for_each(|path| std::fs::read(path).map(|input| (TARGET.run)(&input)))
}
