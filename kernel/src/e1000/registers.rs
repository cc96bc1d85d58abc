//! The registers, under the names of Intel's 8254x manual (§13).

pub const LENGTH: usize = 0x6000;

pub const CTRL: usize = 0x0000;
pub const CTRL_ASDE: u32 = 1 << 5;
pub const CTRL_SLU: u32 = 1 << 6;
pub const CTRL_RST: u32 = 1 << 26;

pub const STATUS: usize = 0x0008;
pub const STATUS_LU: u32 = 1 << 1;

/// The causes of an interrupt, and the registers that unmask and mask them.
pub const ICR: usize = 0x00C0;
pub const IMS: usize = 0x00D0;
pub const IMC: usize = 0x00D8;
pub const TXDW: u32 = 1 << 0;
pub const LSC: u32 = 1 << 2;
pub const RXT0: u32 = 1 << 7;

pub const RCTL: usize = 0x0100;
pub const RCTL_EN: u32 = 1 << 1;
/// Takes all multicast, and leaves the filtering to the stack.
pub const RCTL_MPE: u32 = 1 << 4;
pub const RCTL_BAM: u32 = 1 << 15;
pub const RCTL_SECRC: u32 = 1 << 26;

pub const TCTL: usize = 0x0400;
pub const TCTL_EN: u32 = 1 << 1;
pub const TCTL_PSP: u32 = 1 << 3;
/// The collision threshold and distance that §14.5 advises for full duplex.
pub const TCTL_COLLISIONS: u32 = 0x10 << 4 | 0x40 << 12;

/// The gaps between frames, and what §13.4.34 advises for copper.
pub const TIPG: usize = 0x0410;
pub const TIPG_COPPER: u32 = 10 | 8 << 10 | 6 << 20;

/// Where each ring's registers start: its address, and then at these offsets the rest.
pub const RDBAL: usize = 0x2800;
pub const TDBAL: usize = 0x3800;
pub const RING_LENGTH: usize = 0x08;
pub const RING_HEAD: usize = 0x10;
pub const RING_TAIL: usize = 0x18;

/// The card's address, which it loads from its EEPROM.
pub const RAL: usize = 0x5400;
pub const RAH: usize = 0x5404;
pub const RAH_AV: u32 = 1 << 31;
