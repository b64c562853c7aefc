fn main() -> std::process::ExitCode {
    scanloop::cli::main()
}
