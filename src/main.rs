fn main() -> std::process::ExitCode {
    idtop::main()
}
