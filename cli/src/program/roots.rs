//! The certificate authorities that a program trusts: Mozilla's, as of this command's build.

use base64::prelude::{BASE64_STANDARD, Engine};

/// The bytes of a certificate on each line (RFC 7468 §2).
const BYTES_PER_LINE: usize = 48;

/// A TLS library that looks for the system's roots holds one of these.
const SIGNS: [&[u8]; 3] = [b"/etc/ssl", b"ca-certificates", b"SSL_CERT_"];

/// Whether a linked program or its settings may lead to the roots. They are 180 KiB.
pub fn mentions_roots(bytes: &[u8]) -> bool {
    SIGNS
        .iter()
        .any(|sign| memchr::memmem::find(bytes, sign).is_some())
}

/// The roots, as one PEM file.
pub fn ca_bundle() -> String {
    let mut bundle = String::new();
    for certificate in webpki_root_certs::TLS_SERVER_ROOT_CERTS {
        bundle.push_str("-----BEGIN CERTIFICATE-----\n");
        for line in certificate.chunks(BYTES_PER_LINE) {
            BASE64_STANDARD.encode_string(line, &mut bundle);
            bundle.push('\n');
        }
        bundle.push_str("-----END CERTIFICATE-----\n");
    }
    bundle
}
