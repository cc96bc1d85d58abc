//! The two ends of a pipe.

use super::channel::Channel;
use super::open::File;
use super::waiters::{ERR, Events, HUP, IN, OUT, Waiters, when};
use crate::errno::{Result, require};
use alloc::rc::Rc;

pub struct PipeEnd {
    channel: Rc<Channel>,
    waiters: Rc<Waiters>,
    is_writer: bool,
}

/// The end that reads, and the end that writes.
pub fn pair() -> [Rc<PipeEnd>; 2] {
    let (reader, writer): (Rc<Waiters>, Rc<Waiters>) = Default::default();
    let channel: Rc<Channel> = Channel::new(&writer, &reader);
    [(reader, false), (writer, true)].map(|(waiters, is_writer)| {
        Rc::new(PipeEnd {
            channel: channel.clone(),
            waiters,
            is_writer,
        })
    })
}

impl File for PipeEnd {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn readiness(&self) -> Events {
        let channel: &Channel = &self.channel;
        match self.is_writer {
            true => when(channel.has_room(), OUT) | when(!channel.has_reader(), ERR),
            false => when(channel.queued() > 0, IN) | when(!channel.has_writer(), HUP),
        }
    }

    fn file_type(&self) -> libc::mode_t {
        libc::S_IFIFO
    }

    fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        require(!self.is_writer, libc::EBADF)?;
        self.channel.read(buffer)
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        require(self.is_writer, libc::EBADF)?;
        self.channel.write(bytes)
    }

    fn available(&self) -> Result<usize> {
        Ok(self.channel.queued())
    }
}

impl Drop for PipeEnd {
    fn drop(&mut self) {
        match self.is_writer {
            true => self.channel.close_writer(),
            false => self.channel.close_reader(),
        }
    }
}
