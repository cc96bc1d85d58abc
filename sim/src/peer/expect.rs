//! What a script says the stack must send, and when.

use super::line::{Line, Seen, ack, data, syn, syn_ack};
use super::{Peer, ends};
use eyot_net::Instant;
use std::ops::Range;
use std::time::Duration;

/// RFC 9293's bound on the delay of an acknowledgment.
const MAX_ACK_DELAY: Duration = Duration::from_millis(500);

impl Peer {
    /// The stack's next segment has been sent by now, and matches `line`.
    #[track_caller]
    pub fn expect(&mut self, line: Line) -> Seen {
        self.poll();
        let Some(seen) = self.unseen.pop_front() else {
            self.fail(&format!("expected {line}, but the stack sent nothing"));
        };
        let is_elsewhere = ends(&seen.packet) != (self.flow.local, self.flow.remote);
        if let Some(field) = line.difference(&seen).or(is_elsewhere.then_some("ends")) {
            let found: Line = seen.to_line();
            self.fail(&format!(
                "wrong {field}\n expected {line}\n but sent {found}"
            ));
        }
        seen
    }

    /// The stack is silent for exactly `delay`, and then sends `line`.
    #[track_caller]
    pub fn expect_after(&mut self, delay: Duration, line: Line) -> Seen {
        let due: Instant = self.now + delay;
        self.run(due + Duration::from_secs(1), true);
        if self.now != due && !self.unseen.is_empty() {
            let time: Duration = due - Instant::ZERO;
            self.fail(&format!("a segment was sent; expected {line} at {time:?}"));
        }
        self.expect(line)
    }

    /// The stack sends `line` within the time for which it may delay an acknowledgment.
    #[track_caller]
    pub fn expect_soon(&mut self, line: Line) -> Seen {
        self.run(self.now + MAX_ACK_DELAY, true);
        self.expect(line)
    }

    /// The stack has sent `range` in full segments and at most one shorter one, and no more.
    #[track_caller]
    pub fn expect_data(&mut self, range: Range<i64>) -> Vec<Seen> {
        let mss: usize = self.status().mss.into();
        let mut segments: Vec<Seen> = Vec::new();
        for seq in range.clone().step_by(mss) {
            segments.push(self.expect(data(mss.min((range.end - seq) as usize)).seq(seq)));
        }
        self.expect_nothing();
        segments
    }

    /// The stack has sent nothing more.
    #[track_caller]
    pub fn expect_nothing(&mut self) {
        self.poll();
        if let Some(seen) = self.unseen.front() {
            self.fail(&format!("the stack sent {} unexpectedly", seen.to_line()));
        }
    }

    /// The stack sends nothing while `time` passes.
    #[track_caller]
    pub fn expect_silence(&mut self, time: Duration) {
        self.run(self.now + time, true);
        self.expect_nothing();
    }

    /// Takes all that the stack has sent, without checking it against lines.
    #[track_caller]
    pub fn drain(&mut self) -> Vec<Seen> {
        self.poll();
        self.unseen.drain(..).collect()
    }

    /// The stack has sent one segment or more, and `rule` holds for each.
    #[track_caller]
    pub fn expect_each(&mut self, rule: impl Fn(&Seen) -> bool) {
        let sent: Vec<Seen> = self.drain();
        if sent.is_empty() {
            self.fail("the stack sent nothing");
        }
        if let Some(seen) = sent.iter().find(|seen| !rule(seen)) {
            self.fail(&format!("{} breaks the rule", seen.to_line()));
        }
    }

    /// Lets time pass until the stack sends a segment, for `limit` at most.
    #[track_caller]
    pub fn next_segment(&mut self, limit: Duration) -> Option<Seen> {
        self.run(self.now + limit, true);
        self.unseen.pop_front()
    }

    /// The peer sends a first full segment and the app reads it, so that later ACKs are delayed.
    /// The script then numbers the peer's next byte 1.
    #[track_caller]
    pub fn past_quick_acks(mut self) -> Self {
        self.send(data(536));
        self.expect(ack(537));
        self.read();
        self.drain();
        self.flow.inbound.renumber();
        self
    }

    /// The peer opens a connection, and the app accepts it. Returns the SYN-ACK.
    #[track_caller]
    pub fn handshake(&mut self) -> Seen {
        self.send(syn());
        let answer: Seen = self.expect(syn_ack());
        self.expect_silence(self.setup.rtt);
        self.send(ack(1).seq(1));
        self.accept();
        answer
    }
}
