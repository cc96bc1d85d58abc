//! Random users on random links: each gets exactly the bytes sent or an error, nothing deadlocks,
//! and all memory returns. `SEEDS=1000..5000` runs other seeds.

use eyot_net::tcp::{Congestion, Extension, KeepAlive, Options, SendFlags, SocketId, State};
use eyot_net::{Error, Event, Stack};
use eyot_sim::network::{Dice, Faults, Network, Plan, Stream};
use std::time::Duration;

const NEVER: Duration = Duration::from_secs(1 << 30);

/// A user who acts only when an event or its own alarm wakes it, so that a lost event deadlocks.
struct User {
    stream: Option<Stream>,
    length: u64,
    /// Gives up the connection once this much has been read.
    quits_after: Option<u64>,
    write_at: Duration,
    read_at: Duration,
    longest_pause: Duration,
    has_closed: bool,
    is_done: bool,
    error: Option<Error>,
}

impl User {
    fn new(dice: &mut Dice, id: Option<SocketId>) -> Self {
        let most = dice.pick(&[1, 100, 5_000, 100_000, 400_000]);
        Self {
            stream: id.map(Stream::new),
            length: dice.below(most),
            quits_after: dice.chance(0.08).then(|| dice.below(most)),
            write_at: Duration::ZERO,
            read_at: Duration::ZERO,
            longest_pause: Duration::from_millis(dice.pick(&[0, 0, 5, 300, 5_000])),
            has_closed: false,
            is_done: false,
            error: None,
        }
    }

    fn alarm(&self) -> Duration {
        if self.is_done || self.stream.is_none() {
            NEVER
        } else {
            self.write_at.min(self.read_at)
        }
    }

    fn act(&mut self, stack: &mut Stack, now: Duration, dice: &mut Dice) {
        while let Some(event) = stack.next_event() {
            let wake = |alarm: &mut Duration, is_ready| {
                *alarm = if is_ready && *alarm == NEVER {
                    now
                } else {
                    *alarm
                }
            };
            if let Event::Socket(_, ready) = event {
                wake(&mut self.read_at, ready.readable);
                wake(&mut self.write_at, ready.writable);
            }
            while let Event::Acceptable(listener) = event
                && let Ok(id) = stack.accept(listener)
            {
                match self.stream {
                    None => self.stream = Some(Stream::new(id)),
                    // A duplicate of the SYN has outlived the connection.
                    Some(_) => stack.socket(id).unwrap().release(),
                }
            }
        }
        while self.alarm() <= now {
            if let Err(error) = self.take_turn(stack, now, dice) {
                self.error = Some(error);
                self.leave(stack);
            }
        }
    }

    fn take_turn(
        &mut self,
        stack: &mut Stack,
        now: Duration,
        dice: &mut Dice,
    ) -> Result<(), Error> {
        let pause = if dice.chance(0.2) {
            dice.up_to(self.longest_pause)
        } else {
            Duration::ZERO
        };
        let most = dice.pick(&[3, 700, 3_000, 70_000]);
        let size = 1 + dice.below(most);
        let stream = self.stream.as_mut().unwrap();
        let (alarm, outcome) = if self.write_at > now {
            let outcome = if stream.has_ended {
                Err(Error::WouldBlock)
            } else {
                stream.read(stack, size as usize)
            };
            (&mut self.read_at, outcome)
        } else if stream.sent < self.length {
            let flags = dice.pick(&[
                SendFlags::PUSH,
                SendFlags::PUSH,
                SendFlags::PUSH,
                SendFlags::MORE,
            ]);
            let flags = if dice.chance(0.01) {
                SendFlags::URGENT
            } else {
                flags
            };
            (
                &mut self.write_at,
                stream.write(
                    stack,
                    size.min(self.length - stream.sent) as usize,
                    flags,
                    dice.chance(0.5),
                ),
            )
        } else if self.has_closed || stream.socket(stack).state() == State::SynSent {
            (&mut self.write_at, Err(Error::WouldBlock))
        } else {
            self.has_closed = true;
            (&mut self.write_at, stream.socket(stack).close())
        };
        *alarm = match outcome {
            Ok(()) => now + pause,
            Err(Error::WouldBlock) => NEVER,
            Err(error) => return Err(error),
        };
        if self
            .quits_after
            .is_some_and(|after| stream.received >= after)
        {
            if dice.chance(0.5) {
                stream.socket(stack).abort();
            }
            self.leave(stack);
        } else if self.has_closed && stream.has_ended {
            self.leave(stack);
        }
        Ok(())
    }

    fn leave(&mut self, stack: &mut Stack) {
        self.stream.as_ref().unwrap().socket(stack).release();
        self.is_done = true;
    }
}

fn random_network(dice: &mut Dice) -> Network {
    let mut plan = Plan::new(Duration::from_micros(
        dice.pick(&[100, 2_000, 30_000, 400_000]),
    ));
    (plan.seed, plan.ipv6) = (dice.next_word(), dice.chance(0.3));
    let config = &mut plan.config;
    config.memory = dice.pick(&[96 << 10, 1 << 20, 16 << 20]);
    config.offloads.checksum = dice.chance(0.5);
    config.offloads.segmentation_ipv4 = config.offloads.checksum;
    config.offloads.segmentation_ipv6 = config.offloads.checksum;
    let tcp = &mut config.tcp;
    for switch in [
        &mut tcp.sack,
        &mut tcp.timestamps,
        &mut tcp.rack,
        &mut tcp.ecn,
        &mut tcp.pacing,
    ] {
        *switch = dice.chance(0.75);
    }
    let mut network = plan.build();
    for link in [&mut network.uplink, &mut network.downlink] {
        let mut rate = || dice.pick(&[0.0, 0.0, 0.01, 0.04, 0.12]);
        link.faults = Faults {
            loss: rate(),
            duplication: rate(),
            corruption: rate() / 2.0,
            reordering: rate(),
            lateness: dice.up_to(plan.rtt * 4),
            jitter: plan.rtt * dice.pick(&[0, 0, 1]) / 4,
        };
    }
    network
}

fn random_options(dice: &mut Dice) -> Options {
    let mut options = Options::default();
    options.initial_sequence = Some(u32::MAX - dice.pick(&[0, 1, 50, 3_000, 80_000]));
    options.congestion = dice.pick(&[Congestion::Cubic, Congestion::NewReno, Congestion::Bbr]);
    options.receive_buffer = dice.pick(&[None, None, Some(900), Some(10_000), Some(300_000)]);
    options.send_buffer = dice.pick(&[None, None, Some(2_000), Some(30_000)]);
    (options.no_delay, options.edo) = (dice.chance(0.3), dice.chance(0.5));
    options.seq64 = dice.pick(&[Extension::Off, Extension::Offer]);
    // Without this, a user whose peer's reset is lost would rightly wait for ever.
    options.keep_alive = Some(KeepAlive::default());
    options
}

/// Opens a connection that asks for a Fast Open cookie, and lets it end.
fn fetch_cookie(network: &mut Network, options: &Options) {
    let listener = network.listen(options.clone());
    let id = network.connect(options.clone());
    network.run(Duration::from_secs(30), |_| false);
    network.server.stack.close_listener(listener);
    network.client.stack.socket(id).unwrap().release();
    network.run(Duration::from_secs(1200), |_| false);
    while network.client.stack.next_event().is_some() {}
}

/// Returns whether both users got all of each other's data.
fn run(seed: u64) -> bool {
    let dice = &mut Dice::new(seed);
    let mut network = random_network(dice);
    let (mut ours, mut theirs) = (random_options(dice), random_options(dice));
    if seed % 4 == 3 {
        for options in [&mut ours, &mut theirs] {
            (options.fast_open, options.edo, options.seq64) = (true, false, Extension::Off);
        }
        fetch_cookie(&mut network, &ours);
    }
    let listener = network.listen(ours);
    let id = network.connect(theirs);
    let (mut client, mut server) = (User::new(dice, Some(id)), User::new(dice, None));
    let is_idle = |stack: &Stack| {
        stack
            .connections()
            .all(|(state, count)| state == State::Listen || count == 0)
    };

    while !(client.is_done
        && (server.is_done || server.stream.is_none())
        && is_idle(&network.client.stack)
        && is_idle(&network.server.stack))
    {
        let now = network.elapsed();
        assert!(
            now < Duration::from_secs(24 * 3600),
            "deadlock: {:?}, {:?}",
            client.stream,
            server.stream
        );
        // A poll can raise events, and acting on them calls for another poll.
        for _ in 0..3 {
            client.act(&mut network.client.stack, now, dice);
            server.act(&mut network.server.stack, now, dice);
            network.send();
        }
        network.wait(
            client
                .alarm()
                .min(server.alarm())
                .min(now + Duration::from_secs(60)),
        );
    }
    network.run(Duration::from_secs(600), |_| false);
    network.server.stack.close_listener(listener);
    network.run(Duration::from_secs(600), |_| false);
    assert_eq!(
        (
            network.client.stack.memory().used,
            network.server.stack.memory().used
        ),
        (0, 0)
    );
    // These links are never bad enough to break a connection, but a pausing user may be shed.
    let was_shed = [&network.client, &network.server]
        .iter()
        .any(|host| host.counter("tcp_connections_shed") > 0);
    if client.quits_after.or(server.quits_after).is_none() && !was_shed {
        assert_eq!((client.error, server.error), (None, None));
    }
    judge(&client, &server) & judge(&server, &client)
}

fn judge(reader: &User, writer: &User) -> bool {
    let (Some(read), Some(written)) = (&reader.stream, &writer.stream) else {
        return false;
    };
    if read.has_ended {
        assert_eq!(
            read.received, written.sent,
            "the stream was cut short without an error"
        );
    }
    read.has_ended
}

#[test]
fn each_side_gets_the_bytes_sent_or_an_error() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..400".into());
    let (first, end) = seeds.split_once("..").expect("SEEDS is FIRST..END");
    let seeds = first.parse::<u64>().unwrap()..end.parse().unwrap();
    let outcomes: Vec<_> = seeds
        .map(|seed| {
            (
                seed,
                std::panic::catch_unwind(|| run(seed))
                    .inspect_err(|_| eprintln!("that was seed {seed}"))
                    .ok(),
            )
        })
        .collect();
    let failed: Vec<_> = outcomes
        .iter()
        .filter(|(_, outcome)| outcome.is_none())
        .map(|(seed, _)| seed)
        .collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    let whole = outcomes
        .iter()
        .filter(|(_, outcome)| *outcome == Some(true))
        .count();
    assert!(
        2 * whole >= outcomes.len(),
        "only {whole} transfers were whole"
    );
}
