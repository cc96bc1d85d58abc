//! Requests and responses as values (RFC 9110), whichever protocol carries them.

mod common;
mod field_list;
mod fields;
mod request;
mod response;
mod status;
pub mod syntax;
pub mod target;

pub use common::CommonFields;
pub use field_list::{FieldBuffer, FieldList, stored_field};
pub use fields::{Fields, Name};
pub use request::{Method, Request};
pub use response::{Body, Response};
pub use status::Status;
