//! The local certificate authority of `--tls`. It is made once for each user.

use std::env;
use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use eyot_format::credentials::Certificate;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use super::pem;
use crate::file::{Destination, unnamed};

const KEY_FILE: &str = "authority.key";
const CERTIFICATE_FILE: &str = "authority.pem";

const DAY: Duration = Duration::from_secs(24 * 3600);
/// A client's clock may be behind, or be in the wrong time zone.
const BACKDATING: Duration = DAY.saturating_mul(2);
const AUTHORITY_LIFETIME: Duration = DAY.saturating_mul(20 * 365);
/// Apple's clients refuse more than 825 days, even from a private authority.
const LEAF_LIFETIME: Duration = DAY.saturating_mul(800);

pub struct Authority(Issuer<'static, KeyPair>);

/// The file that clients must trust, whether or not it exists yet.
pub fn certificate_path() -> Result<PathBuf> {
    Ok(folder()?.join(CERTIFICATE_FILE))
}

fn folder() -> Result<PathBuf> {
    let named: Option<PathBuf> = env::var_os("XDG_DATA_HOME").map(PathBuf::from);
    let data: PathBuf = (named.filter(|path| path.is_absolute()))
        .or_else(|| Some(env::home_dir()?.join(".local/share")))
        .context("--tls keeps its authority in your home folder; set HOME or XDG_DATA_HOME")?;
    Ok(data.join("eyot"))
}

impl Authority {
    /// Makes the authority, if this user has none.
    pub fn open() -> Result<Self> {
        let folder: PathBuf = folder()?;
        Self::open_in(&folder).with_context(|| {
            format!(
                "cannot use the local authority in {}; mend or remove that folder, or set XDG_DATA_HOME",
                folder.display()
            )
        })
    }

    fn open_in(folder: &Path) -> Result<Self> {
        (DirBuilder::new().recursive(true).mode(0o700)).create(folder)?;
        // Two first runs at once must end with one authority.
        let lock = File::open(folder)?;
        lock.lock()?;
        let (key_path, certificate_path) = (folder.join(KEY_FILE), folder.join(CERTIFICATE_FILE));
        if !key_path.try_exists()? {
            // A certificate that is left over is for another key.
            let _ = fs::remove_file(&certificate_path);
            let key = KeyPair::generate()?;
            write(&key_path, &pem::encode("PRIVATE KEY", key.serialized_der()))?;
        }
        let key: KeyPair = (pem::blocks(&fs::read(&key_path)?).pop())
            .and_then(|block| KeyPair::try_from(block.contents.ok()?).ok())
            .with_context(|| format!("{KEY_FILE} is damaged"))?;
        let parameters: CertificateParams = authority_parameters(&key);
        if !certificate_path.try_exists()? {
            let certificate: rcgen::Certificate = parameters.self_signed(&key)?;
            write(
                &certificate_path,
                &pem::encode("CERTIFICATE", certificate.der()),
            )?;
        }
        Ok(Self(Issuer::new(parameters, key)))
    }

    /// A certificate for these host names and addresses, with a key of its own.
    pub fn issue(&self, names: Vec<String>) -> Result<Certificate> {
        let mut parameters = CertificateParams::new(names.clone())?;
        describe(&mut parameters, "Eyot local server", LEAF_LIFETIME);
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        parameters.use_authority_key_identifier_extension = true;
        parameters.is_ca = IsCa::ExplicitNoCa;
        let key = KeyPair::generate()?;
        Ok(Certificate {
            chain: vec![parameters.signed_by(&key, &self.0)?.der().to_vec()],
            key: key.serialize_der(),
            names,
            not_after: parameters.not_after.unix_timestamp().try_into()?,
        })
    }
}

/// The name follows from the key, so that a trust store can hold the authorities of several machines.
/// Users have trusted it under this name, which therefore must not change.
fn authority_parameters(key: &KeyPair) -> CertificateParams {
    let mark: String = (key.public_key_raw().iter().skip(1).take(4))
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let mut parameters = CertificateParams::default();
    let name: String = format!("Eyot local authority {mark}");
    describe(&mut parameters, &name, AUTHORITY_LIFETIME);
    parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    parameters
}

fn describe(parameters: &mut CertificateParams, name: &str, lifetime: Duration) {
    let now = SystemTime::now();
    (parameters.distinguished_name).push(DnType::CommonName, name);
    parameters.not_before = (now - BACKDATING).into();
    parameters.not_after = (now + lifetime).into();
}

fn write(path: &Path, text: &str) -> Result<()> {
    let destination = Destination::new(path)?.private(true);
    let mut file: File = unnamed(destination.folder())?;
    file.write_all(text.as_bytes())?;
    destination.commit(&file)
}
