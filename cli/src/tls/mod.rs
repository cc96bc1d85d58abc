//! The certificates and keys of an HTTPS image: reading them, checking them, and making local ones.

mod acme;
pub mod authority;
mod bundle;
mod certificate;
mod chain;
mod key;
mod options;
pub mod pem;
mod secrets;
#[cfg(test)]
mod tests;

pub use acme::parse_name as parse_acme_name;
pub use options::TlsOptions;
pub use secrets::Secrets;
