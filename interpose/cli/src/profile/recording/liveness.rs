//! Tells until when each process that left entries behind was running.

use crate::profile::destination::is_in_use;
use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::Ordering::Relaxed;
use vsync_profile_format::v2::{Description, Role, Run};

#[derive(Clone, Copy)]
pub struct End {
    pub time: u64,
    pub is_live: bool,
}

#[derive(Default)]
struct Process {
    pid: u32,
    last_seen: u64,
    exited: bool,
    waits_for_lock: bool,
}

/// `activities` has the time at which each was last seen. The result is by `Description::process`.
pub fn process_ends(
    file: &File,
    run: &Run,
    activities: &[(Description, u64)],
    now: u64,
) -> HashMap<u64, End> {
    let mut processes = HashMap::<u64, Process>::new();
    for (activity, seen) in activities {
        let process = processes.entry(activity.process).or_default();
        process.pid = activity.pid;
        process.last_seen = process.last_seen.max(*seen);
        process.exited |= activity.role == Role::Exit;
        process.waits_for_lock |= activity.role == Role::Wait && activity.access.is_lock();
    }
    // After `exec`, or when an id is used again, only the latest can be running.
    let mut latest = HashMap::<u32, u64>::new();
    for process in processes.values() {
        let time = latest.entry(process.pid).or_default();
        *time = process.last_seen.max(*time);
    }
    let may_run = |it: &Process| !it.exited && latest[&it.pid] == it.last_seen;
    let candidates = processes.values().filter(|it| may_run(it)).map(|it| it.pid);
    let running = running(file, candidates.collect());

    let end = |process: &Process| {
        let is_live = may_run(process) && running.contains(&process.pid);
        let is_command = u64::from(process.pid) == run.command_pid.load(Relaxed);
        let time = if is_live {
            now
        } else if may_run(process) && (is_command || process.waits_for_lock) {
            // It was killed, and a process that hangs is killed with the rest.
            run.ended.load(Relaxed)
        } else {
            0
        };
        let time = time.max(process.last_seen);
        End { time, is_live }
    };
    processes.iter().map(|(&id, it)| (id, end(it))).collect()
}

/// Those of `pids` that are recording into `file`.
fn running(file: &File, pids: HashSet<u32>) -> HashSet<u32> {
    let Ok(metadata) = file.metadata() else {
        return HashSet::new();
    };
    let inode = metadata.ino().to_string();
    let has_file = |maps: String| {
        (maps.lines()).any(|line| line.split_whitespace().nth(4) == Some(inode.as_str()))
    };
    let read = |pid: u32| fs::read_to_string(format!("/proc/{pid}/maps"));
    // A process in a sandbox records without the lock on the file.
    let is_locked = is_in_use(file);
    let own = |&pid: &u32| {
        read(pid).map_or_else(
            |it| is_locked && it.kind() == io::ErrorKind::PermissionDenied,
            has_file,
        )
    };
    let found: HashSet<u32> = pids.iter().copied().filter(own).collect();
    if !found.is_empty() || pids.is_empty() || !is_locked {
        return found;
    }
    // In a container, processes know themselves by other ids.
    let everyone = fs::read_dir("/proc").into_iter().flatten().flatten();
    let everyone = everyone.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let recording: Vec<u32> = everyone
        .filter(|&pid| read(pid).is_ok_and(has_file))
        .collect();
    if recording.is_empty() {
        // They are out of sight, as from another container.
        return pids;
    }
    let inner_id = |pid| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
        let ids = status.lines().find(|line| line.starts_with("NSpid:"))?;
        ids.split_whitespace().last()?.parse().ok()
    };
    recording.into_iter().filter_map(inner_id).collect()
}
