//! Finds the files of a model: on disk, or among those that are built in.

use super::syntax::tokenize;
use crate::error::Result;
use crate::source::Source;
use crate::tokens::Fingerprint;
use std::collections::hash_map::{Entry, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../models/", $name)))),*]
    };
}

const BUILT_IN: &[(&str, &str)] = built_in![
    "c11-relations.cat",
    "co-relations.cat",
    "cos-no-opt.cat",
    "cos-ok-opt.cat",
    "cos-opt.cat",
    "cos.cat",
    "cross.cat",
    "filters.cat",
    "imm.cat",
    "imm.cfg",
    "lkmm.bell",
    "lkmm.cat",
    "lkmm.cfg",
    "lkmm.def",
    "rc11.cat",
    "sc.cat",
    "stdlib.cat",
    "tso.cat",
];

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum File {
    Disk(PathBuf),
    BuiltIn(&'static str, &'static str),
}

impl File {
    pub fn built_in(name: &str) -> Option<Self> {
        let found = BUILT_IN.iter().find(|(known, _)| *known == name);
        found.map(|&(name, text)| Self::BuiltIn(name, text))
    }

    pub fn read(&self) -> Result<Source> {
        match self {
            Self::Disk(path) => Source::read(path),
            Self::BuiltIn(_, text) => Source::new(&self.name(), text),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Disk(path) => path.display().to_string(),
            Self::BuiltIn(name, _) => format!("<built-in>/{name}"),
        }
    }

    /// Whether both are one file, by whatever paths.
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Disk(a), Self::Disk(b)) => {
                a == b || matches!((a.canonicalize(), b.canonicalize()), (Ok(a), Ok(b)) if a == b)
            }
            _ => self == other,
        }
    }
}

/// Whether this is the `cross.cat` of herd7's library, which lies beside its other models. It lists
/// every coherence order at once, where ours gives the same orders in a form that can be pruned.
pub fn is_herds_cross(source: &Source) -> bool {
    const HERDS: Fingerprint = Fingerprint(0x484954d79fd4a806aa14da84788be43c);
    tokenize(source).is_ok_and(|tokens| tokens.fingerprint() == HERDS)
}

#[derive(Clone, Default)]
pub struct Library {
    pub directories: Vec<PathBuf>,
    /// A test with variants of its own compiles the model again, and a pipe can be read only once.
    sources: Arc<Mutex<HashMap<File, Source>>>,
}

impl Library {
    pub fn read(&self, file: &File) -> Result<Source> {
        let mut sources = self.sources.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(match sources.entry(file.clone()) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(place) => place.insert(file.read()?).clone(),
        })
    }

    /// Looks beside the file that names it, in the working directory, in the library's
    /// directories, and among the built-in files. Built-in files only name each other.
    pub fn find(&self, name: impl AsRef<Path>, named_by: Option<&File>) -> Option<File> {
        let name = name.as_ref();
        let built_in = || File::built_in(name.to_str()?);
        let beside = match named_by {
            Some(File::BuiltIn(..)) => return built_in(),
            Some(File::Disk(path)) => path.parent(),
            None => None,
        };
        let listed = self.directories.iter().map(PathBuf::as_path);
        let directories = beside.into_iter().chain([Path::new("")]).chain(listed);
        let mut paths = directories.map(|directory| directory.join(name));
        paths
            .find(|path| path.exists() && !path.is_dir())
            .map(File::Disk)
            .or_else(built_in)
    }
}
