//! Opens ELF files, and finds debug information that was split off from them, where gdb would.

use anyhow::{Result, ensure};
use memmap2::Mmap;
use object::Object;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub fn map(path: &Path) -> Result<Mmap> {
    ensure!(path.metadata()?.is_file(), "it is not a regular file");
    // SAFETY: linkers and package managers replace executables rather than write into them.
    Ok(unsafe { Mmap::map(&File::open(path)?) }?)
}

pub fn under(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

/// The separate debug file of `module`, which the program knew as `path`.
pub fn find(module: &object::File, path: &Path, root: &Path) -> Option<PathBuf> {
    let global = root.join("usr/lib/debug");
    let build_id = module.build_id().ok()?;
    let mut candidates = Vec::new();
    if let Some([first, rest @ ..]) = build_id {
        let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
        candidates.push(global.join(format!(".build-id/{first:02x}/{rest}.debug")));
    }
    if let (Ok(Some((name, _))), Some(directory)) = (module.gnu_debuglink(), path.parent()) {
        let beside = under(root, directory);
        let directories = [beside.join(".debug"), under(&global, directory), beside];
        candidates.extend(directories.map(|directory| directory.join(OsStr::from_bytes(name))));
    }
    let same_build = |bytes: Mmap| {
        object::File::parse(&*bytes).is_ok_and(|file| file.build_id() == Ok(build_id))
    };
    candidates
        .into_iter()
        .find(|candidate| map(candidate).is_ok_and(same_build))
}

/// The file into which `dwz` moved what `debug`, found at `path`, shares with its neighbours.
pub fn find_shared(debug: &object::File, path: &Path, root: &Path) -> Option<PathBuf> {
    let (name, _) = debug.gnu_debugaltlink().ok()??;
    let name = Path::new(OsStr::from_bytes(name));
    let shared = match name.is_absolute() {
        true => under(root, name),
        false => path.parent()?.join(name),
    };
    shared.is_file().then_some(shared)
}
