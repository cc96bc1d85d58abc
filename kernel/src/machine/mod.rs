//! The hardware layer: boot, memory, interrupts, time and power.
