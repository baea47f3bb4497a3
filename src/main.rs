//! The `lazyledger` command.

fn main() -> std::process::ExitCode {
    lazyledger::cli::main()
}
