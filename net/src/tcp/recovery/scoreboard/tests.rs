use super::*;
use crate::secret::Random;
use crate::tcp::ranges::SEARCHES;

const MSS: u64 = 100;

fn at(offset: u64) -> Position {
    Position::FIRST + offset
}

fn sack(scoreboard: &mut Scoreboard, offset: u64) {
    let block = at(offset)..at(offset + 1);
    scoreboard.sack(block, usize::MAX, &mut Delivery::default());
}

/// One byte of each segment is sacked, and the rest is lost.
fn fragmented(segments: u64) -> Scoreboard {
    let mut scoreboard = Scoreboard::new(Position::FIRST);
    for number in 1..=segments {
        scoreboard.record(Sent {
            at: Instant::from_micros(number),
            end: at(number * MSS),
        });
        sack(&mut scoreboard, number * MSS - 1);
    }
    scoreboard.mark_all();
    scoreboard
}

fn resend_one(scoreboard: &mut Scoreboard, step: u64) {
    if let Some(lost) = scoreboard.first_lost() {
        scoreboard.record_retransmission(lost, Instant::from_micros(1_000_000 + step));
    }
}

#[test]
fn no_event_costs_more_searches_for_more_ranges() {
    type Event = fn(&mut Scoreboard, u64);
    let events: [Event; 6] = [
        |scoreboard, _| scoreboard.mark_all(),
        |scoreboard, _| scoreboard.mark_first(MSS),
        |scoreboard, step| sack(scoreboard, step * MSS + 50),
        |scoreboard, step| scoreboard.acknowledge(at(step * MSS), &mut Delivery::default()),
        |scoreboard, _| {
            _ = (
                scoreboard.oldest_in_flight(),
                scoreboard.below_sacked(3, MSS),
            )
        },
        |scoreboard, _| {
            _ = scoreboard.mark_sent_until(Sent {
                at: Instant::from_micros(2_000_000),
                end: Position::END,
            })
        },
    ];
    for (number, event) in events.into_iter().enumerate() {
        let [few, many] = [100, 5000].map(|segments| {
            let mut scoreboard = fragmented(segments);
            SEARCHES.set(0);
            for step in 0..50 {
                resend_one(&mut scoreboard, step);
                event(&mut scoreboard, step);
            }
            SEARCHES.get()
        });
        assert!(few > 0 && many == few, "event {number}: {few} and {many}");
    }
}

#[test]
fn marking_all_leaves_nothing_in_flight_whatever_came_before() {
    let mut random = Random::new([1; 32]);
    for _ in 0..300 {
        let mut scoreboard = fragmented(10);
        for step in 0..60 {
            let Extent { start, end } = scoreboard.outstanding();
            let offset = start - Position::FIRST + random.next() % (end - start);
            let now = Instant::from_micros(1_000_000 + step);
            match random.next() % 8 {
                0 => sack(&mut scoreboard, offset),
                1 => scoreboard.acknowledge(at(offset).min(start + MSS), &mut Delivery::default()),
                2 => scoreboard.record(Sent {
                    at: now,
                    end: end + MSS,
                }),
                3 => resend_one(&mut scoreboard, step),
                4 => scoreboard.record_retransmission(at(offset)..end, now),
                5 => scoreboard.unmark(),
                6 => {
                    sack(&mut scoreboard, start - Position::FIRST);
                    assert!(scoreboard.has_reneged());
                    scoreboard.mark_reneged();
                }
                _ => {
                    scoreboard.mark_all();
                    assert_eq!(scoreboard.in_flight(), 0);
                }
            }
        }
    }
}
