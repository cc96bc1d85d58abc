//! Chunks that belong to the stack's memory budget.

use super::*;
use core::net::Ipv4Addr;
use eyot_net::tcp::{Options, SendFlags};
use eyot_net::{Config, Instant, Ipv4Config, Stack};

struct Wire(Vec<Vec<u8>>);

impl Device for Wire {
    fn has_room(&mut self) -> bool {
        true
    }

    fn transmit(&mut self, frame: &Frame<'_>) {
        self.0.push(frame.to_vec());
    }
}

/// A stack, and a chunk of its pool that nothing else holds. Only a connection yields one.
fn pooled_chunk(bytes: &[u8]) -> (Stack, Chunk) {
    let [mut client, mut server] = [1, 2].map(|host| {
        let mut config = Config::new([2, 0, 0, 0, 0, host]);
        config.ipv4 = Ipv4Config::Static {
            address: Ipv4Addr::new(192, 0, 2, host),
            prefix: 24,
            gateway: None,
        };
        Stack::new(config, [host; 32], Instant::ZERO)
    });
    let listener = server.listen(None, 7, 1, Options::default()).unwrap();
    let id = client
        .connect(
            ([192, 0, 2, 2], 7).into(),
            None,
            Options::default(),
            Instant::ZERO,
        )
        .unwrap();
    client
        .socket(id)
        .unwrap()
        .send(bytes, SendFlags::PUSH)
        .unwrap();
    let (mut from, mut to) = (&mut client, &mut server);
    for _ in 0..10 {
        let mut wire = Wire(Vec::new());
        from.poll(Instant::ZERO, &mut wire);
        wire.0
            .iter()
            .for_each(|frame| to.receive(frame, Received::default(), Instant::ZERO));
        (from, to) = (to, from);
    }
    let id = server.accept(listener).unwrap();
    let chunk = server.socket(id).unwrap().receive_chunk().unwrap().unwrap();
    (server, chunk)
}

#[test]
fn a_lent_chunk_is_held_until_sent_and_freed_even_if_the_guest_halts() {
    for model in models() {
        let mut rig = Rig::new(model);
        let (stack, chunk) = pooled_chunk(&rig.image[..1000]);
        share(physical_address(chunk.as_ptr()), chunk.len());
        let held = stack.memory().used;
        let frame = rig.send(&[7; 54], &[chunk]);
        rig.nic.kick();
        assert!(!rig.nic.arm_interrupts());
        assert_eq!(stack.memory().used, held);
        assert_eq!(rig.depart(), [frame]);
        assert_eq!(rig.model.state().interrupts[TRANSMIT], 1);
        rig.nic.disarm_interrupts();
        rig.nic.kick();
        assert!(stack.memory().used < held);
    }
}

#[test]
fn a_short_chunk_is_freed_at_once_and_costs_no_interrupt() {
    let mut rig = Rig::new(Model::modern(FIRECRACKER, 256));
    let (stack, chunk) = pooled_chunk(&rig.image[..300]);
    let held = stack.memory().used;
    let frame = rig.send(&[7; 54], &[chunk]);
    assert!(stack.memory().used < held);
    rig.nic.kick();
    assert!(!rig.nic.arm_interrupts());
    assert_eq!(rig.depart(), [frame]);
    assert_eq!(rig.model.state().interrupts[TRANSMIT], 0);
}
