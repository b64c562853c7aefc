//! The `scanloop` program.

fn main() -> std::process::ExitCode {
    scanloop::cli::main()
}
