//! Builds one `vsyncer` that has every mutant, from a copy of the workspace.

use crate::Result;
use crate::mutate::{self, Mutant};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const LOCKS: &str = "locks/src";

/// What lies in `locks/src` and is no algorithm.
const NOT_MUTATED: [&str; 4] = ["cell.rs", "lib.rs", "platform/", "table"];

pub struct Build {
    pub vsyncer: PathBuf,
    /// A mutant's number is its index.
    pub mutants: Vec<Mutant>,
    /// Those that do not compile, and so are not in the build.
    pub unviable: BTreeSet<usize>,
}

/// Builds in `scratch`, which is kept so that the next build is quick.
pub fn build(root: &Path, scratch: &Path) -> Result<Build> {
    let copy = scratch.join("source");
    let mut sources = BTreeMap::new();
    let files = files_under(root)?;
    for file in &files {
        let inside = file.strip_prefix(LOCKS).ok().and_then(Path::to_str);
        match inside {
            Some("lib.rs") => {
                let text = fs::read_to_string(root.join(file))? + "mod switch;\n";
                write_if_changed(&copy.join(file), text.as_bytes())?;
            }
            Some(name) if !NOT_MUTATED.iter().any(|start| name.starts_with(start)) => {
                sources.insert(name, fs::read_to_string(root.join(file))?);
            }
            _ => write_if_changed(&copy.join(file), &fs::read(root.join(file))?)?,
        }
    }
    let switch = Path::new(LOCKS).join("switch.rs");
    for gone in files_under(&copy)? {
        if !files.contains(&gone) && gone != switch {
            fs::remove_file(copy.join(gone))?;
        }
    }
    write_if_changed(&copy.join(switch), include_bytes!("../switch.rs"))?;

    let mut mutants = Vec::new();
    for (file, text) in &sources {
        let found = mutate::mutants(file, text);
        mutants.extend(found.map_err(|error| format!("cannot read {file}: {error}"))?);
    }
    let cargo = |arguments: &[&str]| {
        let mut command = Command::new("cargo");
        command.args(arguments).arg("--quiet").current_dir(&copy);
        command.env("CARGO_TARGET_DIR", scratch.join("target"));
        command.output()
    };
    let mut unviable = BTreeSet::new();
    loop {
        for (file, text) in &sources {
            let is_planted = |(number, mutant): &(usize, &Mutant)| {
                mutant.file == *file && !unviable.contains(number)
            };
            let planted: Vec<_> = mutants.iter().enumerate().filter(is_planted).collect();
            let text = mutate::plant(text, &planted);
            write_if_changed(&copy.join(LOCKS).join(file), text.as_bytes())?;
        }
        let check = cargo(&["check", "-p", "vsync-locks", "--message-format=json"])?;
        if check.status.success() {
            break;
        }
        let (errors, known) = (error_lines(&check.stdout), unviable.len());
        let is_blamed = |number: &usize| {
            let mutant: &Mutant = &mutants[*number];
            errors.contains(&(format!("{LOCKS}/{}", mutant.file), mutant.line))
        };
        unviable.extend((0..mutants.len()).filter(is_blamed));
        if unviable.len() == known {
            return Err(format!("the locks do not compile, at {errors:?}").into());
        }
    }
    let built = cargo(&["build", "-p", "vsyncer", "--bin", "vsyncer"])?;
    if !built.status.success() {
        return Err(String::from_utf8_lossy(&built.stderr).into());
    }
    Ok(Build {
        vsyncer: scratch.join("target/debug/vsyncer"),
        mutants,
        unviable,
    })
}

/// The files and lines that the compiler's errors point at.
fn error_lines(messages: &[u8]) -> BTreeSet<(String, usize)> {
    let mut lines = BTreeSet::new();
    for message in serde_json::Deserializer::from_slice(messages).into_iter::<Value>() {
        let message = &message.unwrap_or_default()["message"];
        let spans = message["spans"].as_array();
        for span in spans
            .filter(|_| message["level"] == "error")
            .into_iter()
            .flatten()
        {
            if let (Some(file), Some(line)) =
                (span["file_name"].as_str(), span["line_start"].as_u64())
            {
                lines.insert((file.to_owned(), line as usize));
            }
        }
    }
    lines
}

/// Paths from `root`, without build output and hidden files.
fn files_under(root: &Path) -> Result<BTreeSet<PathBuf>> {
    let (mut files, mut pending) = (BTreeSet::new(), vec![PathBuf::new()]);
    while let Some(directory) = pending.pop() {
        for entry in fs::read_dir(root.join(&directory))? {
            let entry = entry?;
            let (name, kind) = (entry.file_name(), entry.file_type()?);
            if name == "target" || name.as_encoded_bytes().starts_with(b".") {
                continue;
            }
            if kind.is_dir() {
                pending.push(directory.join(name));
            } else if kind.is_file() {
                files.insert(directory.join(name));
            }
        }
    }
    Ok(files)
}

/// Cargo builds again whatever has been written to.
fn write_if_changed(path: &Path, contents: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|old| old == contents) {
        return Ok(());
    }
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    Ok(fs::write(path, contents)?)
}
