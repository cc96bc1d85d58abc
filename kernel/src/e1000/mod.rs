//! Intel's 8254x and 82574 cards, which VMMs emulate as the e1000 and the e1000e.
//!
//! It is what a VM has by default, so the driver is plain: no offloads, and a copy of each frame
//! that is sent. Section numbers are those of Intel's 8254x manual.

mod registers;
mod ring;

use crate::machine::{self, Line};
use crate::nic::{Nic, NicCounters, NicEvent, STANDARD_MTU};
use crate::pci::{Function, MmioRegion};
use crate::virtio::InterruptState;
use alloc::boxed::Box;
use core::fmt;
use eyot_net::{Device, Frame, Offloads, Received};
use registers::*;
use ring::{BUFFER_SIZE, DONE, ENTRIES, Ring};

const INTEL: u16 = 0x8086;
/// The 82543GC, 82544GC, 82540EM, 82545EM and 82574L.
const DEVICES: [u16; 5] = [0x1004, 0x100C, 0x100E, 0x100F, 0x10D3];
const RESET_POLLS: u32 = 1_000_000;

/// In a receive descriptor: the frame ends in this buffer; and the errors that spoil it.
const END_OF_PACKET: u64 = 1 << 33;
const FRAME_ERRORS: u64 = 0b1001_0111 << 40;
/// In a transmit descriptor: a whole frame, to which the card adds the FCS, and then says so.
const SEND: u64 = 0b1011 << 24;

pub struct E1000 {
    function: Function,
    registers: MmioRegion,
    receiver: Ring,
    transmitter: Ring,
    interrupts: &'static InterruptState,
    link_up: bool,
    /// The last buffer received did not end its frame.
    mid_frame: bool,
    /// `has_room` has returned false since the last kick.
    refused: bool,
    /// It did so in the turn before, so the stack is waiting for room.
    blocked: bool,
    counters: NicCounters,
}

pub fn drives(function: Function) -> bool {
    function.vendor == INTEL && DEVICES.contains(&function.device)
}

impl E1000 {
    /// Starts the card at `function`, which is one of `all` that the machine has.
    pub fn open(function: Function, all: &[Function]) -> Result<Self, &'static str> {
        all.iter().for_each(|bridge| bridge.enable_forwarding());
        function.enable();
        let ring = |base: usize| {
            Ring::new(base)
                .ok_or("too little memory for the e1000's rings; give the VM more (-m 16M)")
        };
        let mut nic = Self {
            function,
            registers: function.map(0, 0, LENGTH).ok_or(
                "the e1000's registers were given no address; boot with firmware that sets up PCI",
            )?,
            receiver: ring(RDBAL)?,
            transmitter: ring(TDBAL)?,
            interrupts: Box::leak(Box::new(InterruptState::new())),
            link_up: false,
            mid_frame: false,
            refused: false,
            blocked: false,
            counters: NicCounters::default(),
        };
        let line: Option<Line> = function.claim_interrupt_line(all);
        line.and_then(|line| nic.route(line))
            .ok_or("the e1000 has no interrupt line; boot with firmware that sets up PCI")?;
        nic.start()
            .then_some(nic)
            .ok_or("the e1000 did not reset; stop the VM and start it again")
    }

    fn route(&self, line: Line) -> Option<()> {
        let (registers, interrupts) = (self.registers, self.interrupts);
        let acknowledge = move || {
            let causes: u32 = registers.read(ICR);
            // Reading is not always enough to clear them on the 82574.
            registers.write(ICR, causes);
            interrupts.record(causes & LSC != 0);
        };
        machine::route_line(line, acknowledge).ok()
    }

    /// §14.3 to §14.5. Returns false if the card does not come out of its reset.
    fn start(&mut self) -> bool {
        let registers: MmioRegion = self.registers;
        let address: [u32; 2] = [registers.read(RAL), registers.read(RAH)];
        // A boot ROM may have left the card running, and QEMU's reset does not stop it.
        registers.write(RCTL, 0_u32);
        registers.write(TCTL, 0_u32);
        registers.write(CTRL, registers.read::<u32>(CTRL) | CTRL_RST);
        if !(0..RESET_POLLS).any(|_| registers.read::<u32>(CTRL) & CTRL_RST == 0) {
            return false;
        }
        self.receiver.attach(registers, 0);
        self.transmitter.attach(registers, DONE);
        for (register, value) in [
            (IMC, u32::MAX),
            (RAL, address[0]),
            (RAH, address[1] | RAH_AV),
            (CTRL, registers.read::<u32>(CTRL) | CTRL_SLU | CTRL_ASDE),
            (TIPG, TIPG_COPPER),
            (TCTL, TCTL_EN | TCTL_PSP | TCTL_COLLISIONS),
            (RCTL, RCTL_EN | RCTL_MPE | RCTL_BAM | RCTL_SECRC),
            (IMS, LSC),
        ] {
            registers.write(register, value);
        }
        (self.link_up, self.mid_frame) = (self.read_link(), false);
        self.kick();
        true
    }

    fn read_link(&self) -> bool {
        self.registers.read::<u32>(STATUS) & STATUS_LU != 0
    }

    /// One descriptor stays unused, as a full ring would look empty to the card.
    fn is_full(&self) -> bool {
        self.transmitter.peek(1) & DONE == 0
    }

    /// Not generic, so that an image holds one copy of it, compiled for size.
    fn receive_frames(&mut self, budget: usize, deliver: &mut dyn FnMut(&[u8], Received)) -> usize {
        for taken in 0..budget {
            let word: u64 = self.receiver.peek(0);
            if word & DONE == 0 {
                return taken;
            }
            let (length, is_last): (usize, bool) =
                ((word as u16).into(), word & END_OF_PACKET != 0);
            let is_first: bool = !core::mem::replace(&mut self.mid_frame, !is_last);
            if is_first && is_last && word & FRAME_ERRORS == 0 && length <= BUFFER_SIZE {
                let start: usize = self.receiver.next * BUFFER_SIZE;
                deliver(
                    self.receiver.buffers.bytes(start, length),
                    Received::default(),
                );
            } else {
                self.counters.receive_malformed += u64::from(is_last);
            }
            self.counters.frames_received += u64::from(is_last);
            self.receiver.push(0);
        }
        budget
    }
}

impl Nic for E1000 {
    fn mac(&self) -> Option<[u8; 6]> {
        let [a, b, c, d] = self.registers.read::<u32>(RAL).to_le_bytes();
        let [e, f, ..] = self.registers.read::<u32>(RAH).to_le_bytes();
        Some([a, b, c, d, e, f]).filter(|&mac| mac != [0; 6] && a & 1 == 0)
    }

    fn mtu(&self) -> Option<u16> {
        None
    }

    fn max_mtu(&self) -> u16 {
        STANDARD_MTU
    }

    fn offloads(&self) -> Offloads {
        Offloads::default()
    }

    fn is_link_up(&self) -> bool {
        self.link_up
    }

    fn next_event(&mut self) -> Option<NicEvent> {
        let has_changed = self.interrupts.take_config_changed() && self.read_link() != self.link_up;
        self.link_up ^= has_changed;
        has_changed.then_some(NicEvent::Link(self.link_up))
    }

    fn receive(&mut self, budget: usize, mut deliver: impl FnMut(&[u8], Received)) -> usize {
        self.receive_frames(budget, &mut deliver)
    }

    fn kick(&mut self) {
        let (transmit, receive): (usize, usize) = (
            self.transmitter.next,
            (self.receiver.next + ENTRIES - 1) % ENTRIES,
        );
        self.counters.kicks += u64::from(self.transmitter.publish(self.registers, transmit));
        self.counters.kicks += u64::from(self.receiver.publish(self.registers, receive));
        self.blocked = core::mem::take(&mut self.refused);
    }

    fn has_work(&self) -> bool {
        self.receiver.peek(0) & DONE != 0
            || self.interrupts.has_config_changed()
            || self.blocked && !self.is_full()
    }

    fn arm_interrupts(&mut self) -> bool {
        // Causes gather while they are masked, and old ones would end the halt at once.
        self.registers.write(ICR, RXT0 | TXDW);
        self.registers
            .write(IMS, RXT0 | if self.blocked { TXDW } else { 0 });
        machine::store_before_load();
        self.has_work()
    }

    fn disarm_interrupts(&mut self) {
        self.registers.write(IMC, RXT0 | TXDW);
    }

    fn reset(&mut self) -> bool {
        self.counters.resets += 1;
        self.start()
    }

    fn counters(&self) -> NicCounters {
        NicCounters {
            interrupts: self.interrupts.count(),
            ..self.counters
        }
    }
}

impl Device for E1000 {
    fn has_room(&mut self) -> bool {
        let is_full: bool = self.is_full();
        self.refused |= is_full;
        !is_full
    }

    fn transmit(&mut self, frame: &Frame<'_>) {
        let parts =
            || core::iter::once(frame.header).chain(frame.payload.iter().map(|chunk| &**chunk));
        let length: usize = parts().map(<[u8]>::len).sum();
        if length > BUFFER_SIZE || self.is_full() {
            self.counters.transmit_refused += 1;
            return;
        }
        let mut offset: usize = self.transmitter.next * BUFFER_SIZE;
        for part in parts() {
            self.transmitter.buffers.write(offset, part);
            offset += part.len();
        }
        self.transmitter.push(SEND | length as u64);
        self.counters.frames_sent += 1;
    }
}

impl fmt::Display for E1000 {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "e1000 on PCI {} with INTx; virtio-net would be faster",
            self.function
        )
    }
}
