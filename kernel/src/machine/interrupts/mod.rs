//! Interrupts, whose one purpose is to end a halt.
//!
//! They are off except for a moment in [`wait`] and [`poll`]. The stub only notes the vector; the
//! handler then runs as an ordinary call, and acknowledges its device before the APIC's EOI.

pub mod hooks;
mod io_apic;
pub mod timer;
mod traps;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::fmt;
use core::time::Duration;

use eyot_net::Instant;

use super::acpi::Line;
use super::local::local;
use super::{apic, time};
pub use traps::catch_exceptions;

/// Vectors are given out downwards from the timer's. A higher one goes first, so a flood of
/// frames cannot hide the power button, which is routed before the NIC.
const DEVICE_VECTORS: core::ops::Range<u8> = 0x20..apic::TIMER_VECTOR;
/// A timer this late means that the VM was not running.
const MAX_TIMER_DELAY: Duration = Duration::from_secs(3);

struct Route {
    vector: u8,
    line: Option<u32>,
    acknowledge: Box<dyn FnMut()>,
}

local! {
    static ROUTES: RefCell<Vec<Route>> = RefCell::new(Vec::new());
    /// `poll` took an interrupt that would have ended the next halt.
    static WOKEN: Cell<bool> = Cell::new(false);
    static TIMER_WAS_LATE: Cell<bool> = Cell::new(false);
}

/// What a device writes where, to interrupt this CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MsiMessage {
    pub address: u64,
    pub data: u32,
}

/// Why an interrupt could not be routed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteError {
    NoSuchLine(u32),
    NoVectorLeft,
}

impl fmt::Display for RouteError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchLine(line) => write!(formatter, "no IOAPIC has interrupt line {line}"),
            Self::NoVectorLeft => formatter.write_str("every interrupt vector is in use"),
        }
    }
}

/// Lets `line` end a halt. `acknowledge` must make the device lower it. Lines can be shared.
pub fn route_line(line: Line, acknowledge: impl FnMut() + 'static) -> Result<(), RouteError> {
    let is_same = |route: &&Route| -> bool { route.line == Some(line.number) };
    let shared: Option<u8> = ROUTES.with_borrow(|routes| Some(routes.iter().find(is_same)?.vector));
    let vector: u8 = shared.map_or_else(unused_vector, Ok)?;
    io_apic::connect(line, vector).ok_or(RouteError::NoSuchLine(line.number))?;
    add_route(Route {
        vector,
        line: Some(line.number),
        acknowledge: Box::new(acknowledge),
    });
    Ok(())
}

/// A message-signalled interrupt that runs `handler` and ends a halt.
pub fn route_message(handler: impl FnMut() + 'static) -> Result<MsiMessage, RouteError> {
    let vector: u8 = unused_vector()?;
    add_route(Route {
        vector,
        line: None,
        acknowledge: Box::new(handler),
    });
    Ok(MsiMessage {
        address: 0xFEE0_0000 | u64::from(apic::id()) << 12,
        data: vector.into(),
    })
}

fn add_route(route: Route) {
    ROUTES.with_borrow_mut(|routes| routes.push(route));
}

fn unused_vector() -> Result<u8, RouteError> {
    let vector: Option<u8> = DEVICE_VECTORS.rev().nth(ROUTES.with_borrow(Vec::len));
    vector.ok_or(RouteError::NoVectorLeft)
}

/// Halts until an interrupt or `deadline`, and sometimes for less. An interrupt that came since
/// the last call ends the halt at once.
pub fn wait(deadline: Option<Instant>) {
    if WOKEN.replace(false) {
        return;
    }
    if let Some(deadline) = deadline {
        let now: Instant = time::now();
        if deadline <= now {
            return;
        }
        timer::arm(deadline, now);
    }
    if let Some(vector) = traps::halt() {
        handle(vector);
    }
    if deadline.is_some_and(|deadline| time::now() > deadline + MAX_TIMER_DELAY) {
        TIMER_WAS_LATE.set(true);
    }
}

/// Handles one pending interrupt, if there is any, for a loop that is too busy to halt.
pub fn poll() {
    if let Some(vector) = traps::poll() {
        handle(vector);
        WOKEN.set(true);
    }
}

/// A vector that nothing asked for is harmless.
fn handle(vector: u8) {
    match vector {
        apic::SPURIOUS_VECTOR => return,
        apic::TIMER_VECTOR => timer::expire(),
        _ => ROUTES.with_borrow_mut(|routes| {
            routes
                .iter_mut()
                .filter(|route| route.vector == vector)
                .for_each(|route| (route.acknowledge)())
        }),
    }
    apic::Register::EndOfInterrupt.write(0);
}

/// Whether a wait ran far past its deadline since the last call.
pub fn take_late_timer_flag() -> bool {
    TIMER_WAS_LATE.replace(false)
}

pub fn describe() -> impl fmt::Display {
    let apic: &str = if apic::is_x2apic() { "x2APIC" } else { "xAPIC" };
    fmt::from_fn(move |formatter| write!(formatter, "{apic} with {} timer", timer::mode_name()))
}
