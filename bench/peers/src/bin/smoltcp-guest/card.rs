//! virtio-net on the queues of `virtio-drivers`, polled, with one kick for each batch.

use alloc::alloc::{Layout, alloc_zeroed, dealloc};
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ptr::NonNull;
use eyot_bench_peers::server::{FRAME_BYTES, capabilities};
use smoltcp::phy::{Device, DeviceCapabilities, RxToken, TxToken};
use smoltcp::time::Instant;
use virtio_drivers::queue::VirtQueue;
use virtio_drivers::transport::mmio::MmioTransport;
use virtio_drivers::transport::{DeviceStatus, DeviceType, Transport};
use virtio_drivers::{BufferDirection, Hal, PAGE_SIZE, PhysAddr};

/// microvm's MMIO slots.
const FIRST_SLOT: usize = 0xFEB0_0000;
const SLOT_BYTES: usize = 512;
const SLOTS: usize = 24;

const ANY_LAYOUT: u64 = 1 << 27;
/// The length of the legacy header, all zeros here.
const HEADER: usize = 10;
const ENTRIES: usize = 256;
const RECEIVE: u16 = 0;
const TRANSMIT: u16 = 1;

type Buffer = Box<[u8; HEADER + FRAME_BYTES]>;

struct Queue {
    ring: VirtQueue<Identity, ENTRIES>,
    /// By token: the buffers that the device holds, and how much of each it was given.
    lent: Vec<Option<(Buffer, usize)>>,
    spare: Vec<Buffer>,
    device_writes: bool,
    fresh: bool,
}

impl Queue {
    fn new(transport: &mut MmioTransport<'_>, index: u16) -> Self {
        let mut ring = VirtQueue::new(transport, index, false, false).expect("a queue");
        ring.set_dev_notify(false);
        Self {
            ring,
            lent: (0..ENTRIES).map(|_| None).collect(),
            spare: (0..ENTRIES).map(|_| Box::new([0; _])).collect(),
            device_writes: index == RECEIVE,
            fresh: false,
        }
    }

    fn lend(&mut self, mut buffer: Buffer, length: usize) {
        // SAFETY: The buffer stays in `lent`, untouched, until its token comes back.
        let token = unsafe {
            match self.device_writes {
                true => self.ring.add(&[], &mut [&mut buffer[..length]]),
                false => self.ring.add(&[&buffer[..length]], &mut []),
            }
        };
        self.lent[usize::from(token.expect("a descriptor for each buffer"))] =
            Some((buffer, length));
        self.fresh = true;
    }

    /// A buffer that the device is done with, and how much it wrote there.
    fn reclaim(&mut self) -> Option<(Buffer, usize)> {
        let token: u16 = self.ring.peek_used()?;
        let (mut buffer, length): (Buffer, usize) = self.lent[usize::from(token)].take()?;
        // SAFETY: This is the buffer that was added with the token.
        let written = unsafe {
            match self.device_writes {
                true => self.ring.pop_used(token, &[], &mut [&mut buffer[..length]]),
                false => self.ring.pop_used(token, &[&buffer[..length]], &mut []),
            }
        };
        Some((buffer, written.ok()? as usize))
    }

    fn reclaim_slot(&mut self) -> bool {
        while let Some((buffer, _)) = self.reclaim() {
            self.spare.push(buffer);
        }
        !self.spare.is_empty()
    }

    fn needs_kick(&mut self) -> bool {
        core::mem::take(&mut self.fresh) && {
            // SAFETY: The instruction only orders the new index before the read of the flags.
            unsafe { core::arch::x86_64::_mm_mfence() };
            self.ring.should_notify()
        }
    }
}

pub struct Card {
    transport: MmioTransport<'static>,
    receive: Queue,
    transmit: Queue,
}

impl Card {
    pub fn find() -> Self {
        let open = |slot: usize| -> Option<MmioTransport<'static>> {
            let header = NonNull::new((FIRST_SLOT + slot * SLOT_BYTES) as *mut _)?;
            // SAFETY: The slot is mapped, and nothing else uses it.
            unsafe { MmioTransport::new(header, SLOT_BYTES) }.ok()
        };
        let mut transport: MmioTransport<'static> = (0..SLOTS)
            .filter_map(open)
            .find(|found| {
                found.device_type() == DeviceType::Network && found.requires_legacy_layout()
            })
            .expect("a network card on MMIO version 1");
        let known = DeviceStatus::ACKNOWLEDGE | DeviceStatus::DRIVER;
        transport.set_status(known);
        transport.write_driver_features(ANY_LAYOUT);
        transport.set_guest_page_size(PAGE_SIZE as u32);
        let mut receive = Queue::new(&mut transport, RECEIVE);
        let transmit = Queue::new(&mut transport, TRANSMIT);
        while let Some(buffer) = receive.spare.pop() {
            receive.lend(buffer, HEADER + FRAME_BYTES);
        }
        transport.set_status(known | DeviceStatus::DRIVER_OK);
        Self {
            transport,
            receive,
            transmit,
        }
    }

    pub fn kick(&mut self) {
        for (queue, index) in [(&mut self.transmit, TRANSMIT), (&mut self.receive, RECEIVE)] {
            if queue.needs_kick() {
                self.transport.notify(index);
            }
        }
    }
}

pub struct Incoming<'a>(&'a mut Queue);
pub struct Outgoing<'a>(&'a mut Queue);

impl Device for Card {
    type RxToken<'a> = Incoming<'a>;
    type TxToken<'a> = Outgoing<'a>;

    fn receive(&mut self, _: Instant) -> Option<(Incoming<'_>, Outgoing<'_>)> {
        let ready = self.receive.ring.can_pop() && self.transmit.reclaim_slot();
        ready.then_some((Incoming(&mut self.receive), Outgoing(&mut self.transmit)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Outgoing<'_>> {
        self.transmit
            .reclaim_slot()
            .then_some(Outgoing(&mut self.transmit))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        capabilities()
    }
}

impl RxToken for Incoming<'_> {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        let (buffer, length): (Buffer, usize) = self.0.reclaim().expect("a frame is waiting");
        let result: R = read(&buffer[HEADER..length]);
        self.0.lend(buffer, HEADER + FRAME_BYTES);
        result
    }
}

impl TxToken for Outgoing<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        let mut buffer: Buffer = self.0.spare.pop().expect("there was a spare buffer");
        let result: R = write(&mut buffer[HEADER..][..length]);
        self.0.lend(buffer, HEADER + length);
        result
    }
}

/// Virtual and physical addresses are the same.
struct Identity;

fn layout(pages: usize) -> Layout {
    Layout::from_size_align(pages * PAGE_SIZE, PAGE_SIZE).expect("a ring is small")
}

// SAFETY: Allocations are zeroed, page-aligned and unshared, and every address maps to itself.
unsafe impl Hal for Identity {
    fn dma_alloc(pages: usize, _: BufferDirection) -> (PhysAddr, NonNull<u8>) {
        // SAFETY: A ring has at least one page.
        let start: *mut u8 = unsafe { alloc_zeroed(layout(pages)) };
        (
            start as PhysAddr,
            NonNull::new(start).expect("memory for a ring"),
        )
    }

    unsafe fn dma_dealloc(_: PhysAddr, start: NonNull<u8>, pages: usize) -> i32 {
        // SAFETY: The caller passes what `dma_alloc` returned.
        unsafe { dealloc(start.as_ptr(), layout(pages)) };
        0
    }

    unsafe fn mmio_phys_to_virt(address: PhysAddr, _: usize) -> NonNull<u8> {
        NonNull::new(address as *mut u8).expect("no device is at address 0")
    }

    unsafe fn share(buffer: NonNull<[u8]>, _: BufferDirection) -> PhysAddr {
        buffer.cast::<u8>().as_ptr() as PhysAddr
    }

    unsafe fn unshare(_: PhysAddr, _: NonNull<[u8]>, _: BufferDirection) {}
}
