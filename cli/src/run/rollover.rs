//! Which VM the host's ports lead to, and how a new one takes over.

use std::mem;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::mpsc::Sender;

use anyhow::Result;

use super::event::Event;
use super::guest::Guest;
use super::launch::{Launch, Launcher};
use super::relay::Relay;

pub struct Rollover<'a> {
    program: &'a Path,
    launcher: &'a Launcher,
    relay: Relay,
    events: Sender<Event>,
    pub current: Guest,
    /// A VM that is booting. New clients wait for it, while `current` finishes with those it has.
    next: Option<Guest>,
}

impl<'a> Rollover<'a> {
    /// Boots the first VM.
    pub fn start(
        program: &'a Path,
        launcher: &'a Launcher,
        launch: Launch,
        relay: Relay,
        events: Sender<Event>,
    ) -> Result<Self> {
        let current = Guest::start(program, launcher, launch, events.clone())?;
        relay.set_routes(current.routes());
        Ok(Self {
            program,
            launcher,
            relay,
            events,
            current,
            next: None,
        })
    }

    pub fn is_next(&self, id: u32) -> bool {
        self.next.as_ref().is_some_and(|next| next.vm.id() == id)
    }

    /// Lets clients through to the current VM's app, which listens at `address`.
    pub fn on_listening(&mut self, address: SocketAddr) -> Result<()> {
        self.current.on_listening(&self.launcher.network, address)?;
        self.relay.set_routes(self.current.routes());
        Ok(())
    }

    /// Boots a VM beside the current one.
    pub fn boot_next(&mut self, launch: Launch) -> Result<()> {
        self.relay.pause();
        self.next = Some(self.boot(launch)?);
        Ok(())
    }

    /// Makes the next VM the current one, and stops the old one gracefully.
    pub fn switch_to_next(&mut self) {
        if let Some(next) = self.next.take() {
            mem::replace(&mut self.current, next).stop_in_background();
        }
    }

    /// Kills the next VM, and gives the waiting clients to the current one.
    pub fn cancel_next(&mut self) {
        self.next = None;
        self.relay.set_routes(self.current.routes());
    }

    /// Kills the current VM, and boots another in its place.
    pub fn restart(&mut self, launch: Launch) -> Result<()> {
        self.relay.pause();
        self.current.vm.kill();
        self.current.vm.wait()?;
        self.current = self.boot(launch)?;
        self.relay.set_routes(self.current.routes());
        Ok(())
    }

    /// Takes no more clients once the current VM has ended, as its private ports are free again.
    pub fn close(&mut self) {
        self.next = None;
        self.relay.pause();
    }

    /// Asks for an [`Event::Drained`].
    pub fn report_when_drained(&self) {
        let events: Sender<Event> = self.events.clone();
        self.relay
            .when_drained(move || drop(events.send(Event::Drained)));
    }

    fn boot(&self, launch: Launch) -> Result<Guest> {
        Guest::start(self.program, self.launcher, launch, self.events.clone())
    }
}
