//! Whole experiments, and the tools around them.

fn main() -> std::process::ExitCode {
    hoplab::main()
}
