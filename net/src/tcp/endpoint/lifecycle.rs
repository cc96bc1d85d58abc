//! Keeps the endpoint's tables in step with a connection, from its adoption to its removal.

use super::Tcp;
use super::table::Slot;
use super::time_wait::Record;
use crate::Error;
use crate::tcp::connection::{Connection, Owner};
use crate::tcp::host::Host;
use crate::tcp::status::{ListenerId, Ready, State};
use crate::tcp::tuple::Tuple;

impl Tcp {
    /// Enters a new connection. Returns `None` if there is no room for it.
    pub(super) fn adopt(&mut self, connection: Connection) -> Option<u32> {
        let (owner, state): (Owner, State) = (connection.owner, connection.state);
        let index: u32 = self.table.insert(connection)?;
        self.table.slot(index).counted_as = Some(state);
        self.census[state as usize] += 1;
        if let Owner::Listener(id) = owner
            && let Some(listener) = self.listeners.get(id)
        {
            listener.half_open += 1;
        }
        self.schedule_output(index);
        Some(index)
    }

    pub(super) fn with_connection(
        &mut self,
        index: u32,
        event: impl FnOnce(&mut Connection, &mut Host),
    ) {
        if let Some(connection) = self.table.get_mut(index) {
            event(connection, &mut self.host);
            self.after_event(index);
        }
    }

    /// Follows up anything that may have changed a connection's state.
    #[inline]
    pub(super) fn after_event(&mut self, index: u32) {
        let slot: &mut Slot = self.table.slot(index);
        let state: Option<State> = slot.connection.as_ref().map(|connection| connection.state);
        if state != slot.counted_as {
            self.on_state_change(index);
        }
        self.schedule_output(index);
        self.collect_news(index);
        // Its turn to send, when this is usually done, may be too long in coming.
        if self.host.pool.is_overdrawn() {
            self.account(index);
        }
    }

    #[inline(never)]
    fn on_state_change(&mut self, index: u32) {
        if let Some(Owner::Listener(id)) = self.table.get(index).map(|connection| connection.owner)
        {
            self.leave_backlog(index, id);
        }
        let slot: &mut Slot = self.table.slot(index);
        let Some(&Connection { state, owner, .. }) = slot.connection.as_deref() else {
            return;
        };
        if let Some(before) = slot.counted_as.take() {
            self.census[before as usize] -= 1;
            if state.is_over() {
                self.retire(index);
            } else {
                slot.counted_as = Some(state);
                self.census[state as usize] += 1;
            }
        }
        if state.is_over() && owner == Owner::Nobody {
            self.wheel.cancel(index);
            self.seniority.remove(index);
            self.table.remove(index);
        }
    }

    /// A passive open has left SYN-RECEIVED: for its listener's queue, or to be forgotten.
    fn leave_backlog(&mut self, index: u32, id: ListenerId) {
        let socket = self.table.id(index);
        let has_predecessor: bool = core::mem::take(&mut self.table.slot(index).has_predecessor);
        let Some(connection) = self.table.get_mut(index) else {
            return;
        };
        connection.owner = Owner::Nobody;
        let Some(listener) = self.listeners.get(id) else {
            return connection.abort(Error::ConnectionAborted, &mut self.host);
        };
        listener.half_open -= 1;
        if !connection.state.is_over() {
            if has_predecessor {
                self.time_wait.forget(&connection.tuple);
            }
            connection.owner = Owner::User;
            connection.news.ready = Ready::default();
            listener.established.push_back(socket);
            listener.has_news = true;
        }
    }

    /// Frees the tuple of a connection that is over, or hands it to a TIME-WAIT record.
    fn retire(&mut self, index: u32) {
        let Some(connection) = self.table.get_mut(index) else {
            return;
        };
        let tuple: Tuple = connection.tuple;
        if connection.state == State::TimeWait {
            if let Some(ack) = connection.take_final_ack(&self.host) {
                self.host.reply(ack);
            }
            let record = Record::new(connection.last_words(&self.host));
            self.time_wait.insert(record, &mut self.host);
        }
        self.table.unlink(index, &tuple);
    }

    #[inline]
    pub(super) fn schedule_output(&mut self, index: u32) {
        if !core::mem::replace(&mut self.table.slot(index).awaits_output, true) {
            self.output.push_back(index);
        }
    }

    /// Queues an event if the connection has news, and a user to hear it.
    #[inline]
    pub(super) fn collect_news(&mut self, index: u32) {
        let slot: &mut Slot = self.table.slot(index);
        let has_news = |connection: &Connection| {
            connection.owner == Owner::User && connection.news.ready != Ready::default()
        };
        if !slot.awaits_event && slot.connection.as_deref().is_some_and(has_news) {
            slot.awaits_event = true;
            self.events.push_back(index);
        }
    }

    /// After its turn to send: the connection's next deadline, its age and its memory.
    #[inline]
    pub(super) fn after_output(&mut self, index: u32) {
        let slot: &mut Slot = self.table.slot(index);
        let Some(connection) = slot.connection.as_deref() else {
            return;
        };
        self.wheel.schedule(index, connection.deadline(&self.host));
        if connection.is_opening() || connection.state.is_over() {
            self.seniority.remove(index);
        } else {
            self.seniority
                .update(index, connection.holds_data(), connection.progress_at());
        }
        if connection.footprint() as u32 != slot.footprint {
            self.account(index);
        }
        self.collect_news(index);
    }
}
