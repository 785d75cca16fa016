//! The `mcptt` command. All its code is in the library, where the fuzzer can reach it.

fn main() -> std::process::ExitCode {
    mcptt::main()
}
