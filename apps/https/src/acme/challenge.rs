//! Proving that a name leads to this VM.

use super::failure::{Failure, Outcome};
use crate::challenges::Challenges;
use eyot_format::credentials::Certificate;
use instant_acme::{AuthorizationHandle, ChallengeStatus, ChallengeType, KeyAuthorization};
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    #[default]
    #[serde(rename = "http-01")]
    Http,
    #[serde(rename = "tls-alpn-01")]
    TlsAlpn,
}

impl Method {
    pub fn other(self) -> Self {
        match self {
            Self::Http => Self::TlsAlpn,
            Self::TlsAlpn => Self::Http,
        }
    }

    fn kind(self) -> ChallengeType {
        match self {
            Self::Http => ChallengeType::Http01,
            Self::TlsAlpn => ChallengeType::TlsAlpn01,
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Http => "HTTP-01",
            Self::TlsAlpn => "TLS-ALPN-01",
        })
    }
}

/// Puts up the answer to a challenge, and tells the authority. Returns which one it was.
pub async fn answer<'a>(
    authorization: &'a mut AuthorizationHandle<'a>,
    answers: &Challenges,
    name: &str,
    preferred: Method,
) -> Result<Method, Failure> {
    let not_offered = || {
        Failure::new(
            Outcome::Refused,
            "the authority offers neither HTTP-01 nor TLS-ALPN-01",
        )
    };
    let is_offered = |method: &Method| -> bool {
        (authorization.challenges.iter()).any(|challenge| challenge.r#type == method.kind())
    };
    let offered: Option<Method> = [preferred, preferred.other()].into_iter().find(is_offered);
    let method: Method = offered.ok_or_else(not_offered)?;
    let mut challenge = (authorization.challenge(method.kind())).ok_or_else(not_offered)?;
    let proof: KeyAuthorization = challenge.key_authorization();
    match method {
        Method::Http => answers.set_http(name, challenge.token.clone(), proof.as_str().into()),
        Method::TlsAlpn => (answers.set_tls_alpn(name, &certificate_for(name, &proof)?))
            .map_err(|error| Failure::new(Outcome::Refused, error))?,
    }
    if challenge.status != ChallengeStatus::Pending {
        return Ok(method);
    }
    match challenge.set_ready().await.map_err(Failure::from) {
        // An authority that validates before it replies reports the result here.
        Err(failure) if !failure.is_transient() => Err(failure.of_challenge(method)),
        outcome => outcome.map(|()| method),
    }
}

/// RFC 8737 §3.
fn certificate_for(name: &str, proof: &KeyAuthorization) -> Result<Certificate, rcgen::Error> {
    let mut parameters = CertificateParams::new([name.to_owned()])?;
    parameters.custom_extensions = vec![CustomExtension::new_acme_identifier(
        proof.digest().as_ref(),
    )];
    let key = KeyPair::generate()?;
    Ok(Certificate {
        chain: vec![parameters.self_signed(&key)?.der().to_vec()],
        key: key.serialize_der(),
        ..Certificate::default()
    })
}
