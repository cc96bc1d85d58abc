//! `poll` and epoll.

use crate::abi::{Output, aliases};
use crate::errno::{Result, require};
use crate::file::epoll::Epoll;
use crate::file::{ERR, Events, File, HUP, OpenFile, table};
use crate::fs::Handle;
use crate::gate::call;
use crate::thread::scheduler;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ffi::{c_int, c_short};
use eyot_kernel::time::{Duration, Instant};
use libc::{epoll_event, pollfd};

aliases! {
    epoll_create = epoll_create1;
    epoll_pwait = epoll_wait;
}

/// A negative timeout never ends.
fn deadline(milliseconds: c_int) -> Option<Instant> {
    match u64::try_from(milliseconds).ok()? {
        0 => Some(Instant::ZERO),
        milliseconds => scheduler::deadline_after(Duration::from_millis(milliseconds)),
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn poll(entries: Output<'_, pollfd>, timeout: c_int) -> isize {
    call(|| {
        let (entries, deadline): (&mut [pollfd], Option<Instant>) =
            (entries.get(), deadline(timeout));
        let files: Vec<Option<Rc<OpenFile>>> = entries
            .iter()
            .map(|entry| table::get(entry.fd).ok())
            .collect();
        let lists = || {
            files
                .iter()
                .flatten()
                .map(|open| &open.file.waiters().threads)
        };
        loop {
            for (entry, open) in entries.iter_mut().zip(&files) {
                entry.revents = ready_events(entry, open.as_deref());
            }
            let ready: usize = entries.iter().filter(|entry| entry.revents != 0).count();
            if ready > 0 {
                return Ok(ready);
            }
            lists().for_each(|list| list.join());
            let is_in_time: bool = scheduler::park(deadline);
            lists().for_each(|list| list.leave());
            if !is_in_time {
                return Ok(0);
            }
        }
    })
}

fn ready_events(entry: &pollfd, open: Option<&OpenFile>) -> c_short {
    match open {
        Some(open) => (open.file.readiness() & (entry.events as Events | ERR | HUP)) as c_short,
        None if entry.fd < 0 => 0,
        None => libc::POLLNVAL,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn epoll_create1() -> isize {
    call(|| table::open(Rc::new(Epoll::default()), 0))
}

#[unsafe(no_mangle)]
pub extern "C" fn epoll_ctl(
    descriptor: c_int,
    operation: c_int,
    target: c_int,
    event: Option<&epoll_event>,
) -> isize {
    call(|| {
        let (open, watched): (Rc<OpenFile>, Rc<OpenFile>) =
            (table::get(descriptor)?, table::get(target)?);
        require(watched.downcast::<Handle>().is_none(), libc::EPERM)?;
        require(!Rc::ptr_eq(&open, &watched), libc::EINVAL)?;
        let epoll: &Epoll = open.downcast().ok_or(libc::EINVAL)?;
        let event: Result<epoll_event> = event.copied().ok_or(libc::EFAULT);
        match operation {
            libc::EPOLL_CTL_ADD => epoll.add(target, &watched, event?),
            libc::EPOLL_CTL_MOD => epoll.modify(target, &watched, event?),
            libc::EPOLL_CTL_DEL => epoll.remove(target, &watched),
            _ => Err(libc::EINVAL),
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn epoll_wait(
    descriptor: c_int,
    reports: Output<'_, epoll_event, c_int>,
    timeout: c_int,
) -> isize {
    call(|| {
        let (open, reports): (Rc<OpenFile>, &mut [epoll_event]) =
            (table::get(descriptor)?, reports.get());
        let epoll: &Epoll = open
            .downcast()
            .filter(|_| !reports.is_empty())
            .ok_or(libc::EINVAL)?;
        let collect = || Some(epoll.collect(reports)).filter(|count| *count > 0);
        Ok(epoll
            .waiters()
            .threads
            .wait_for(deadline(timeout), collect)
            .unwrap_or(0))
    })
}
