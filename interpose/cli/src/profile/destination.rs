//! The file that `vsync profile` records into, and the recording that it replaces.

use super::recording::{self, header};
use crate::output::{note, quoted};
use anyhow::{Context, Result, ensure};
use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io;
use std::mem::offset_of;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{self, Path, PathBuf};
use std::time::Duration;
use tempfile::TempPath;
use vsync_profile_format::v2::{self, Profile, SIZE};

pub struct Destination {
    pub path: PathBuf,
    /// While it is open, recording processes add to it and none begins it again.
    file: File,
    temporary: Option<TempPath>,
    /// A copy of what the file held before.
    previous: Option<TempPath>,
}

fn try_lock(file: &File, kind: libc::c_int) -> io::Result<()> {
    // SAFETY: touches no memory.
    match unsafe { libc::flock(file.as_raw_fd(), kind | libc::LOCK_NB) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Whether any other descriptor has the profile open for recording. This one loses its own lock.
pub fn is_in_use(file: &File) -> bool {
    let locked = try_lock(file, libc::LOCK_EX);
    _ = try_lock(file, libc::LOCK_UN);
    locked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}

pub fn is_profile(path: &Path) -> bool {
    path.is_file() && File::open(path).is_ok_and(|file| header(&file).is_ok())
}

/// Where the recording before that in `path` is kept.
pub fn old_name(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".old");
    name.into()
}

impl Destination {
    /// Begins an empty profile, in a temporary file unless there is a `path`.
    pub fn create(path: Option<&Path>) -> Result<Self> {
        let (path, temporary) = match path {
            Some(path) => (path::absolute(path)?, None),
            None => {
                let mut names = tempfile::Builder::new();
                let file = names.prefix("vsync-").suffix(".prof").tempfile();
                let file = file.context("cannot create a file for the profile")?;
                (file.path().to_owned(), Some(file.into_temp_path()))
            }
        };
        let opened = Self::open(path.clone(), temporary);
        opened.with_context(|| format!("cannot record to {path:?}"))
    }

    fn open(path: PathBuf, temporary: Option<TempPath>) -> Result<Self> {
        let mut options = OpenOptions::new();
        let options = options.read(true).write(true).create(true).mode(0o600);
        let file = options.open(&path)?;
        let metadata = file.metadata()?;
        let replaceable = metadata.is_file() && (metadata.len() == 0 || header(&file).is_ok());
        ensure!(replaceable, "it exists and is not a profile");
        ensure!(!is_in_use(&file), "a running program is recording into it");
        _ = try_lock(&file, libc::LOCK_EX);
        let previous = (metadata.len() > 0).then(|| copy_beside(&path));
        let previous = (previous.transpose()).context("cannot keep the recording that it holds")?;
        let mut destination = Self {
            path,
            file,
            temporary,
            previous,
        };
        if let Err(error) = destination.reset() {
            destination.restore_previous();
            return Err(error.into());
        }
        Ok(destination)
    }

    /// Reserves every block now. Later, a full disk would kill the program.
    fn reset(&self) -> io::Result<()> {
        self.file.set_len(0)?;
        self.file.write_all_at(&v2::header(0).to_bytes(), 0)?;
        let status = fs::read("/proc/self/status").unwrap_or_default();
        self.write(offset_of!(Profile, run.filters), v2::filters(&status))?;
        // SAFETY: touches no memory.
        match unsafe { libc::posix_fallocate(self.file.as_raw_fd(), 0, SIZE as libc::off_t) } {
            0 => try_lock(&self.file, libc::LOCK_SH),
            error => self
                .file
                .set_len(0)
                .and(Err(io::Error::from_raw_os_error(error))),
        }
    }

    /// The value of `VSYNC_PROFILE` that means this file.
    pub fn setting(&self) -> OsString {
        let bytes = self.path.as_os_str().as_bytes();
        let pieces: Vec<_> = bytes.split(|&byte| byte == b'%').collect();
        OsString::from_vec(pieces.join(&b"%%"[..]))
    }

    fn write(&self, offset: usize, value: u64) -> io::Result<()> {
        self.file.write_all_at(&value.to_ne_bytes(), offset as u64)
    }

    /// Counts only the time from `delay` after now, for `duration`.
    pub fn set_window(&self, delay: Duration, duration: Option<Duration>) -> io::Result<()> {
        let start = recording::now() + delay.as_nanos() as u64;
        let end = duration.map_or(0, |duration| start + duration.as_nanos() as u64);
        if !delay.is_zero() {
            self.write(offset_of!(Profile, run.window_start), start)?;
        }
        self.write(offset_of!(Profile, run.window_end), end)
    }

    pub fn note_end_of_command(&self, pid: u32) -> io::Result<()> {
        self.write(offset_of!(Profile, run.command_pid), pid.into())?;
        self.write(offset_of!(Profile, run.ended), recording::now())
    }

    /// Stops holding the file open for recording, and says whether any process still does.
    pub fn finish(&self) -> bool {
        is_in_use(&self.file)
    }

    /// Keeps even a temporary file, and says how to read it.
    pub fn keep(&mut self, reason: &str) {
        if let Some(temporary) = &mut self.temporary {
            temporary.disable_cleanup(true);
        }
        let path = quoted(&self.path.to_string_lossy());
        note(format_args!("{reason}; later, run: vsync report {path}"));
    }

    /// Puts the earlier recording back, after a command that came to nothing.
    pub fn restore_previous(&mut self) {
        let Some(previous) = &self.previous else {
            return;
        };
        if fs::copy(previous, &self.path).is_ok() {
            note(format_args!(
                "{:?} still holds its earlier recording",
                self.path
            ));
            self.previous = None;
        }
    }
}

impl Drop for Destination {
    fn drop(&mut self) {
        let Some(mut previous) = self.previous.take() else {
            return;
        };
        previous.disable_cleanup(true);
        let old = old_name(&self.path);
        let is_free = old.symlink_metadata().is_err() || is_profile(&old);
        let moved = is_free && fs::rename(&previous, &old).is_ok();
        let path = if moved { &old } else { &*previous };
        note(format_args!("the earlier recording is now {path:?}"));
    }
}

/// Under a name that can be found again, should vsync be killed.
fn copy_beside(path: &Path) -> io::Result<TempPath> {
    let prefix = old_name(path.file_name().unwrap_or_default().as_ref());
    let mut names = tempfile::Builder::new();
    let directory = path.parent().unwrap_or(path);
    let names = names.prefix(&prefix);
    let mut copy = (names.tempfile_in(directory)).or_else(|_| names.tempfile())?;
    io::copy(&mut File::open(path)?, &mut copy)?;
    Ok(copy.into_temp_path())
}
