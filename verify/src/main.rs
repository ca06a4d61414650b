//! The `vsyncer` command, with the project's own locks as its targets.

mod targets;

use std::process::ExitCode;

fn main() -> ExitCode {
    // `litmus` reads its own arguments, because herd7's users write them with one dash.
    match vsyncer_litmus::main() {
        Some(code) => ExitCode::from(code),
        None => vsyncer::command::run(&targets::all()),
    }
}
