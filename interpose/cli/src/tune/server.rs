//! A server that is started for each run, and gets the locks in place of the measured command.

use super::job::{self, Job, POLL};
use crate::signals;
use anyhow::{Result, ensure};
use clap::{ArgGroup, Args};
use regex_lite::Regex;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::{Duration, Instant};
use std::{io, thread};

/// How long a server may take to stop, unless the time limit of a run is shorter.
const STOPPING: Duration = Duration::from_secs(10);
const CRASHES: [i32; 6] = [
    libc::SIGSEGV,
    libc::SIGABRT,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGSYS,
];

#[derive(Args)]
#[group(skip)]
#[command(group = ArgGroup::new("readiness").requires("script"))]
pub struct Options {
    /// Start this shell command for each run, and give the locks only to it. COMMAND is its load
    #[arg(long = "server", value_name = "SCRIPT", requires = "readiness")]
    pub script: Option<String>,

    /// The server is ready once this shell command succeeds
    #[arg(long, value_name = "SCRIPT", group = "readiness")]
    pub ready: Option<String>,

    /// The server is ready once it accepts connections on this port of localhost
    #[arg(long, value_name = "PORT", group = "readiness",
          value_parser = clap::value_parser!(u16).range(1..))]
    ready_port: Option<u16>,

    /// The server is ready once it prints a line that matches this
    #[arg(long, value_name = "REGEX", group = "readiness", value_parser = Regex::new)]
    pub ready_pattern: Option<Regex>,
}

fn is_open(port: u16) -> bool {
    let addresses = [
        SocketAddr::from((Ipv4Addr::LOCALHOST, port)),
        SocketAddr::from((Ipv6Addr::LOCALHOST, port)),
    ];
    (addresses.iter()).any(|it| TcpStream::connect_timeout(it, Duration::from_secs(1)).is_ok())
}

impl Options {
    /// Otherwise the load would measure a server that has none of the candidates' locks.
    pub fn ensure_none_is_running(&self) -> Result<()> {
        if let Some(port) = self.ready_port {
            ensure!(!is_open(port), "another server is listening on port {port}");
        }
        Ok(())
    }

    /// Waits until `server` is ready, or else says what is wrong with it.
    pub fn wait_until_ready(
        &self,
        server: &mut Job,
        limit: Duration,
        succeeds: impl Fn(&str) -> Result<bool>,
    ) -> Result<Option<String>> {
        let began = Instant::now();
        while began.elapsed() < limit && signals::received().is_none() {
            let is_ready = match (&self.ready, self.ready_port) {
                (Some(script), _) => succeeds(script)?,
                (None, Some(port)) => is_open(port),
                (None, None) => server.seen_so_far().last_match.is_some(),
            };
            match server.status()? {
                Some(status) if status.success() => {
                    return Ok(Some(
                        "the server must stay in the foreground, but ended".into(),
                    ));
                }
                Some(status) => return Ok(Some(format!("the server ended with {status}"))),
                None if is_ready => return Ok(None),
                None => thread::sleep(POLL),
            }
        }
        let seconds = limit.as_secs_f64();
        Ok(Some(format!("the server was not ready after {seconds} s")))
    }
}

pub enum Stop {
    Clean,
    /// It ignored SIGTERM for too long.
    Hung,
    Failed(ExitStatus),
}

/// Asks `server` to stop, and waits until all its processes have.
pub fn stop(server: &mut Job, limit: Duration) -> io::Result<Stop> {
    let early = server.status()?;
    server.signal(libc::SIGTERM);
    let began = Instant::now();
    while server.status()?.is_none() || !job::members(server.group()).is_empty() {
        if began.elapsed() > limit.min(STOPPING) {
            return Ok(early
                .filter(|it| !it.success())
                .map_or(Stop::Hung, Stop::Failed));
        }
        thread::sleep(POLL);
    }
    // A shell passes on its command's signal as 128 more.
    let crashed = |status: &ExitStatus| {
        let signal = status.signal().or(status.code().map(|code| code - 128));
        signal.is_some_and(|signal| CRASHES.contains(&signal))
    };
    let failure = (early.filter(|it| !it.success())).or(server.status()?.filter(crashed));
    Ok(failure.map_or(Stop::Clean, Stop::Failed))
}
