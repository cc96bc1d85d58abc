//! Named counters, each declared once.

/// Declares an enum of things that are counted, and a table with a count for each.
///
/// The names are metric labels, so they never change once released.
macro_rules! counters {
    ($(#[$meta:meta])* enum $kind:ident in $table:ident { $($(#[$note:meta])* $variant:ident => $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $kind { $($(#[$note])* $variant,)* }

        pub(crate) struct $table([u64; $table::NAMES.len()]);

        impl $table {
            const NAMES: &[&str] = &[$($name,)*];

            pub const fn new() -> Self {
                Self([0; Self::NAMES.len()])
            }

            pub fn count(&mut self, kind: $kind) {
                self.0[kind as usize] += 1;
            }

            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                Self::NAMES.iter().copied().zip(self.0)
            }
        }

        impl core::ops::IndexMut<$kind> for $table {
            fn index_mut(&mut self, kind: $kind) -> &mut u64 {
                &mut self.0[kind as usize]
            }
        }

        impl core::ops::Index<$kind> for $table {
            type Output = u64;

            fn index(&self, kind: $kind) -> &u64 {
                &self.0[kind as usize]
            }
        }
    };
}

pub(crate) use counters;
