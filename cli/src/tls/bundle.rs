//! The certificates and keys in one file, of whichever form.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::certificate::Parsed;
use super::key::Key;
use super::pem::{self, Block, Flaw};

/// All of Mozilla's roots are a quarter of this.
const MAX_LENGTH: u64 = 1 << 20;

/// The start of the object identifiers of PKCS#7, which a PKCS#12 file also holds.
const PKCS7: &[u8] = b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x07";
/// The same for the password-based encryption of PKCS#5 and PKCS#12.
const PASSWORD_SCHEMES: [&[u8]; 2] = [
    b"\x2A\x86\x48\x86\xF7\x0D\x01\x05",
    b"\x2A\x86\x48\x86\xF7\x0D\x01\x0C\x01",
];

const DECRYPT: &str =
    "the key is encrypted; decrypt it with `openssl pkey -in FILE -out plain.key`";
const UNPACK_PKCS7: &str =
    "it is PKCS#7; convert it with `openssl pkcs7 -print_certs -in FILE -out chain.pem`";
const UNPACK_PKCS12: &str =
    "it is PKCS#12; convert it with `openssl pkcs12 -nodes -in FILE -out combined.pem`";

#[derive(Default)]
pub struct Bundle {
    pub certificates: Vec<Parsed>,
    pub keys: Vec<Key>,
}

impl Bundle {
    /// Reads the file that `flag` names. No error quotes its contents.
    pub fn read(flag: &str, path: &Path) -> Result<Self> {
        ensure!(
            !path.to_string_lossy().contains("-----BEGIN"),
            "{flag} takes the name of a file, not its contents"
        );
        let mut bytes: Vec<u8> = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_LENGTH + 1).read_to_end(&mut bytes))
            .with_context(|| format!("{flag}: cannot read {}", path.display()))?;
        Self::parse(&bytes).with_context(|| format!("{flag} {}", path.display()))
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        ensure!(
            bytes.len() as u64 <= MAX_LENGTH,
            "it is too large for certificates and keys"
        );
        let mut bundle = Self::default();
        let blocks: Vec<Block> = pem::blocks(bytes);
        if blocks.is_empty() {
            bundle.add_der(bytes)?;
        }
        for block in blocks {
            let line: usize = block.line;
            (bundle.add_block(block)).with_context(|| format!("line {line}"))?;
        }
        Ok(bundle)
    }

    fn add_block(&mut self, block: Block) -> Result<()> {
        let contents = || -> Result<&[u8]> {
            match &block.contents {
                Ok(der) => Ok(der),
                Err(Flaw::Encrypted) => bail!(DECRYPT),
                Err(Flaw::NoEnd) => bail!("the block has no END line; copy the file again"),
                Err(Flaw::NotBase64) => bail!("the block is not base64; copy the file again"),
            }
        };
        match block.label.as_str() {
            // OpenSSL puts its trust settings after a trusted certificate.
            "CERTIFICATE" | "X509 CERTIFICATE" | "TRUSTED CERTIFICATE" => {
                let (certificate, _) = Parsed::split_off(contents()?)
                    .context("the certificate is damaged; copy the file again")?;
                self.certificates.push(certificate);
            }
            "ENCRYPTED PRIVATE KEY" => bail!(DECRYPT),
            "OPENSSH PRIVATE KEY" => bail!("this is a key for SSH; name the certificate's key"),
            "PKCS7" => bail!(UNPACK_PKCS7),
            label if label.ends_with("PRIVATE KEY") => {
                let key: Key = Key::parse(contents()?).context(
                    "the key is damaged, or is not RSA, Ed25519, or ECDSA on a named curve",
                )?;
                self.keys.push(key);
            }
            // Such as EC PARAMETERS, DH PARAMETERS or a request.
            _ => {}
        }
        Ok(())
    }

    fn add_der(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if let Some(key) = Key::parse(bytes) {
                self.keys.push(key);
                break;
            }
            let (certificate, rest) = Parsed::split_off(bytes).context(diagnose(bytes))?;
            self.certificates.push(certificate);
            bytes = rest;
        }
        Ok(())
    }
}

/// Says what a binary file is, by the object identifier near its start.
fn diagnose(bytes: &[u8]) -> &'static str {
    let find = |sign: &[u8]| memchr::memmem::find(&bytes[..bytes.len().min(32)], sign);
    match find(PKCS7) {
        Some(..=4) => UNPACK_PKCS7,
        Some(_) => UNPACK_PKCS12,
        None if PASSWORD_SCHEMES.iter().any(|sign| find(sign).is_some()) => DECRYPT,
        None => "it is neither PEM, with a -----BEGIN line, nor a certificate or key in DER",
    }
}
