//! The standard input that every run gets.

use crate::output::note;
use anyhow::{Context, Result, ensure};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use tempfile::TempPath;

/// How much of a pipe is kept. It may never end.
const MOST_BYTES: u64 = 1 << 30;
/// A pipe that stays silent this long was only inherited, as from ssh or a CI runner.
const SILENCE_MILLISECONDS: i32 = 2000;

pub enum Input {
    Nothing,
    File(PathBuf),
    Copy(TempPath),
}

impl Input {
    /// From `path`, in which `-` is standard input, or else from whatever that brings.
    pub fn new(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) if path != "-" => {
                Self::from_file(path).with_context(|| format!("cannot read {path:?}"))
            }
            None if io::stdin().is_terminal() => Ok(Self::Nothing),
            None if is_silent(&io::stdin()) => {
                note("standard input is silent, so the runs get none; --input - waits for it");
                Ok(Self::Nothing)
            }
            _ => {
                let own = io::stdin().as_fd().try_clone_to_owned()?;
                match Self::copy(own.into()) {
                    // It is not open for reading, as under nohup.
                    Err(error) if is_unreadable(&error) && path.is_none() => Ok(Self::Nothing),
                    copied => copied.context("cannot keep standard input for the runs"),
                }
            }
        }
    }

    fn from_file(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        match file.metadata()?.is_file() {
            true => Ok(Self::File(path.into())),
            false => Self::copy(file),
        }
    }

    fn copy(source: File) -> Result<Self> {
        let limit = match source.metadata()?.is_file() {
            true => u64::MAX,
            false => MOST_BYTES,
        };
        let mut copy = tempfile::Builder::new().prefix("vsync-input-").tempfile()?;
        let length = io::copy(&mut source.take(limit), &mut copy)?;
        ensure!(
            length < limit,
            "it reaches 1 GiB; put it in a file, or use --input /dev/null"
        );
        Ok(match length {
            0 => Self::Nothing,
            _ => Self::Copy(copy.into_temp_path()),
        })
    }

    /// From its start.
    pub fn open(&self) -> Result<Stdio> {
        let path: &Path = match self {
            Self::Nothing => return Ok(Stdio::null()),
            Self::File(path) => path,
            Self::Copy(path) => path,
        };
        let file = File::open(path).with_context(|| format!("cannot read {path:?}"))?;
        Ok(file.into())
    }
}

fn is_unreadable(error: &anyhow::Error) -> bool {
    error.downcast_ref().and_then(io::Error::raw_os_error) == Some(libc::EBADF)
}

fn is_silent(input: &impl AsRawFd) -> bool {
    let mut wanted = libc::pollfd {
        fd: input.as_raw_fd(),
        events: libc::POLLIN,
        revents: 0,
    };
    // SAFETY: writes to a live variable.
    unsafe { libc::poll(&mut wanted, 1, SILENCE_MILLISECONDS) == 0 }
}
