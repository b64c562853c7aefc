//! The child process's side: loads one logic plugin, and answers the host's calls.

use std::{
    fs::File,
    io::{BufReader, Write},
    os::fd::AsFd,
};

use rustix::process::{
    Resource, Rlimit, Signal, getppid, set_parent_process_death_signal, setrlimit,
};

use super::{
    frame,
    logic::{Answer, Call, Fault, Instance, Local},
};
use crate::library;

/// The host calls on standard input, and sends the library first.
pub fn serve(host: i32, memory_bytes: u64, mut answers: impl Write) -> std::io::Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    if getppid().is_none_or(|parent| parent.as_raw_pid() != host) {
        return Ok(());
    }
    // A plugin that reads its standard input must not take the host's calls.
    let socket = File::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    let (mut calls, mut buffer) = (BufReader::new(&socket), Vec::new());
    frame::receive(&mut calls, u32::MAX, &mut buffer)?;
    let loaded = library::load(&std::mem::take(&mut buffer));
    for (resource, limit) in [(Resource::Core, 0), (Resource::Data, memory_bytes)] {
        // It fails only where the limit is lower already.
        let _ = setrlimit(resource, Rlimit { current: Some(limit), maximum: Some(limit) });
    }
    let answer =
        loaded.as_ref().map(|_| Answer::Done).map_err(|cause| Fault::Loading(cause.clone()));
    frame::send(&mut answers, &answer, &mut buffer)?;
    let Ok(mut plugin) = loaded.map(|loaded| Local::new(loaded.module)) else { return Ok(()) };
    while frame::receive(&mut calls, u32::MAX, &mut buffer).is_ok() {
        let call: Call = postcard::from_bytes(&buffer).map_err(std::io::Error::other)?;
        frame::send(&mut answers, &plugin.call(&call), &mut buffer)?;
        if matches!(call, Call::Open { .. }) {
            scanloop_base::process::return_free_memory();
        }
    }
    Ok(())
}
