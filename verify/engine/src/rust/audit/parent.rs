//! The parent's end of the audit's process.

use super::{Job, child};
use crate::rust::builder::Definition;
use crate::rust::panics;
use std::backtrace::Backtrace;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

/// How often the child is looked at while it works.
const POLL: Duration = Duration::from_millis(100);

/// The same while it starts.
const FIRST_POLL: Duration = Duration::from_millis(1);

/// The most forks for one child. After the first few, some thread is taken to keep the output locked
/// for good, and the child goes without.
const FORKS: u32 = 64;
const FORKS_FOR_PRINTING: u32 = 4;

/// A child that sleeps for so many looks waits for a lock that another thread held at the fork.
const SLEEPY_POLLS: u32 = 20;

pub(super) struct Child {
    id: libc::pid_t,
    socket: UnixStream,
}

impl Child {
    /// A lock that another thread holds at the fork stays locked in the child. So this forks until
    /// those of the standard library that the child needs are free.
    pub fn fork(program: &Arc<Definition>) -> io::Result<Self> {
        let mut forks = 1;
        loop {
            let mut child = Self::fork_once(program, forks <= FORKS_FOR_PRINTING)?;
            match child.answer(FIRST_POLL, true) {
                Ok(_) => return Ok(child),
                Err(error) if forks == FORKS => return Err(error),
                Err(_) => forks += 1,
            }
            // Waits for a thread that prints a backtrace, which can take seconds.
            drop(Backtrace::force_capture());
        }
    }

    fn fork_once(program: &Arc<Definition>, may_print: bool) -> io::Result<Self> {
        let (socket, other_end) = UnixStream::pair()?;
        socket.set_write_timeout(Some(Duration::from_secs(30)))?;
        // SAFETY: the child never returns, and is killed if it waits for a lock.
        match unsafe { libc::fork() } {
            -1 => Err(io::Error::last_os_error()),
            0 => child::serve(program, other_end, may_print),
            id => Ok(Self { id, socket }),
        }
    }

    /// Sends a job and the `words` that go with it, and returns the answer.
    pub fn ask(&mut self, job: Job, words: &[u64]) -> io::Result<String> {
        let header = [words.len() as u64, job as u64, panics::any_seen().into()];
        let bytes = Vec::from_iter(
            header
                .iter()
                .chain(words)
                .flat_map(|word| word.to_ne_bytes()),
        );
        self.socket.write_all(&bytes)?;
        // In the other jobs it sleeps while a process of its own works, which cannot block.
        self.answer(POLL, job == Job::AuditPaths)
    }

    /// Waits for the next answer, and looks after each `poll` whether a child that `may_block` has.
    fn answer(&mut self, poll: Duration, may_block: bool) -> io::Result<String> {
        self.socket.set_read_timeout(Some(poll))?;
        let (mut answer, mut buffer, mut sleepy) = (Vec::new(), [0; 1024], 0);
        while answer.last() != Some(&0) {
            match self.socket.read(&mut buffer) {
                Ok(0) => return Err(io::Error::other("a thread crashes or loops when run again")),
                Ok(length) => answer.extend(&buffer[..length]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                Err(_) if !may_block => {}
                Err(_) if sleepy == SLEEPY_POLLS => {
                    return Err(io::Error::other("a thread blocks when run again"));
                }
                Err(_) => sleepy = if self.is_asleep() { sleepy + 1 } else { 0 },
            }
        }
        Ok(String::from_utf8_lossy(&answer[..answer.len() - 1]).into_owned())
    }

    fn is_asleep(&self) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id));
        // It may be waiting for a process of its own.
        let children = std::fs::read(format!("/proc/{0}/task/{0}/children", self.id));
        status.map_or(true, |status| status.contains("State:\tS"))
            && children.map_or(true, |children| children.is_empty())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // SAFETY: the first call shows that the number is still that of a child of ours.
        unsafe {
            if libc::waitpid(self.id, std::ptr::null_mut(), libc::WNOHANG) == 0 {
                libc::kill(self.id, libc::SIGKILL);
                libc::waitpid(self.id, std::ptr::null_mut(), 0);
            }
        }
    }
}
