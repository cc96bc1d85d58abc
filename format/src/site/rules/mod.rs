//! The rules of `_redirects` and `_headers`, as the packer compiles them and the server applies them.

mod directive;
mod lookup;
mod pattern;
mod rule;
mod template;

pub use directive::{Action, Directive, Scope};
pub use lookup::Rules;
pub use pattern::{Captures, MAX_CAPTURES, MAX_DEPTH, Pattern};
pub use rule::{Rule, RuleKind, RuleSpec};
pub use template::Piece;
