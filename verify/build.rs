//! Embeds the sources that `vsyncer` quotes and hashes, and the proofs that it compares with, so
//! that an installed copy needs no checkout.

use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Relative to the root of the workspace.
const DIRECTORIES: [&str; 5] = [
    "locks/src",
    "verify/datatypes/src",
    "verify/proofs",
    "verify/src/clients",
    "verify/src/targets",
];

/// The other sources that decide what a part of a check explores.
const CHECKER: [&str; 3] = ["verify/c/src", "verify/engine/src", "verify/src"];

fn main() -> io::Result<()> {
    let directory = |name| PathBuf::from(env::var_os(name).expect("Cargo sets it"));
    let root = directory("CARGO_MANIFEST_DIR").join("..");
    println!("cargo::rerun-if-changed=build.rs");
    let files = files_in(&root, &DIRECTORIES)?;
    let mut hash = DefaultHasher::new();
    let sources = files.iter().cloned().chain(files_in(&root, &CHECKER)?);
    for file in sources.filter(|file| file.ends_with(".rs")) {
        hash.write(&fs::read(root.join(file))?);
    }
    println!("cargo::rustc-env=VSYNCER_SOURCE_HASH={:x}", hash.finish());
    let row = |file: &String| format!("({file:?}, include_str!({:?})),\n", root.join(file));
    let rows: String = files.iter().map(row).collect();
    fs::write(
        directory("OUT_DIR").join("embedded.rs"),
        format!("&[{rows}]"),
    )
}

fn files_in(root: &Path, directories: &[&str]) -> io::Result<Vec<String>> {
    let mut files = Vec::new();
    for name in directories.iter().filter(|name| root.join(name).is_dir()) {
        println!("cargo::rerun-if-changed=../{name}");
        collect(root, name, &mut files)?;
    }
    files.sort();
    Ok(files)
}

fn collect(root: &Path, directory: &str, files: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(root.join(directory))? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let path = format!("{directory}/{name}");
        if entry.file_type()?.is_dir() {
            collect(root, &path, files)?;
        } else if !name.starts_with('.') && (name.ends_with(".rs") || name.ends_with(".json")) {
            files.push(path);
        }
    }
    Ok(())
}
