//! Copies of the settings' `#[non_exhaustive]` enums, which the kernel can match in full.
//!
//! Another crate needs a catch-all arm to match the originals, and that arm would hide a new
//! variant. Here a new variant stops the conversion from compiling, and adding it to the copy then
//! stops each `match` in the kernel. These types may change in any release.

use super::{address, kinds};
use core::net::{Ipv4Addr, Ipv6Addr};

macro_rules! exhaustive_copy {
    ($module:ident::$name:ident { $($variant:ident $({ $($field:ident: $type:ty),+ })?),+ }) => {
        #[derive(Clone, Copy, Debug)]
        pub enum $name {
            $($variant $({ $($field: $type),+ })?),+
        }

        impl From<$module::$name> for $name {
            fn from(original: $module::$name) -> Self {
                match original {
                    $($module::$name::$variant $({ $($field),+ })? => {
                        Self::$variant $({ $($field),+ })?
                    })+
                }
            }
        }
    };
}

exhaustive_copy! { kinds::Congestion { Cubic, NewReno, Bbr } }
exhaustive_copy! { address::Ipv4Setting { Off, Dhcp, Static { address: Ipv4Addr, prefix: u8 } } }
exhaustive_copy! { address::Ipv6Setting { Off, Auto, Static { address: Ipv6Addr, prefix: u8 } } }
