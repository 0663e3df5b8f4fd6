fn main() -> std::process::ExitCode {
    bessgate::main()
}
