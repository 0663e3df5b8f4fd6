//! From the TLS settings to a connector.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rustls::client::WebPkiServerVerifier;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::task::spawn_blocking;
use tokio_rustls::TlsConnector;

use super::verifier::Verifier;
use crate::config::{MqttSettings, TlsSettings};

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("mqtt.tls.{key}: {}: {reason}", path.display())]
    File { key: &'static str, path: PathBuf, reason: String },
    #[error("this host has no root certificates; install ca-certificates, or set mqtt.tls.ca_file")]
    NoSystemRoots,
    #[error("mqtt.url: {0:?} cannot be a name in a TLS certificate; use the broker's DNS name or its address")]
    HostName(String),
    #[error("TLS cannot be set up: {0}")]
    Setup(#[from] rustls::Error),
}

impl TlsError {
    /// A file system may be mounted late, and a renewal may be under way.
    fn may_pass(&self) -> bool {
        match self {
            Self::File { path, .. } => !fs::read(path).is_ok_and(|contents| !contents.is_empty()),
            Self::NoSystemRoots => true,
            Self::HostName(_) | Self::Setup(_) => false,
        }
    }
}

/// Reads the TLS files as a connection would, without making one.
pub fn check_tls(settings: &MqttSettings) -> Result<(), TlsError> {
    settings.tls.as_ref().map_or(Ok(()), |files| server_name(settings).and_then(|_| load(files)).map(drop))
}

pub struct Tls {
    files: TlsSettings,
    name: ServerName<'static>,
    last_loaded: Mutex<Option<TlsConnector>>,
}

impl Tls {
    /// Fails on a file with wrong contents, but not on one that is missing or empty.
    pub fn new(settings: &MqttSettings) -> Result<Option<Self>, TlsError> {
        let Some(files) = settings.tls.clone() else { return Ok(None) };
        let name = server_name(settings)?;
        let loaded = load(&files).map(Some).or_else(|error| if error.may_pass() { Ok(None) } else { Err(error) })?;
        Ok(Some(Self { files, name, last_loaded: Mutex::new(loaded) }))
    }

    pub fn name(&self) -> ServerName<'static> {
        self.name.clone()
    }

    /// Reads the files again, since they may have been renewed. If that fails, the earlier contents serve.
    pub async fn connector(&self) -> Result<TlsConnector, TlsError> {
        let files = self.files.clone();
        let loaded = spawn_blocking(move || load(&files)).await.unwrap_or_else(|error| Err(setup_error(error)));
        let mut last_loaded = self.last_loaded.lock().unwrap_or_else(PoisonError::into_inner);
        match loaded {
            Ok(connector) => Ok(last_loaded.insert(connector).clone()),
            Err(error) => last_loaded.clone().ok_or(error),
        }
    }
}

fn server_name(settings: &MqttSettings) -> Result<ServerName<'static>, TlsError> {
    let host = &settings.broker.host;
    ServerName::try_from(host.clone()).map_err(|_| TlsError::HostName(host.clone()))
}

fn load(files: &TlsSettings) -> Result<TlsConnector, TlsError> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let (roots, trusted) = roots(files.ca_file.as_deref())?;
    let standard = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), Arc::clone(&provider)).build();
    let verifier = Arc::new(Verifier { standard: standard.map_err(setup_error)?, trusted });
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
    let config = match &files.client_identity {
        None => builder.with_no_client_auth(),
        Some((cert_file, key_file)) => {
            let chain = certificates("cert_file", cert_file)?;
            let key = PrivateKeyDer::from_pem_file(key_file)
                .map_err(|error| unreadable("key_file", key_file, &error, "a private key without a passphrase"))?;
            builder.with_client_auth_cert(chain, key).map_err(|error| {
                let advice = "it must be the key of cert_file, and that an X.509 v3 certificate";
                file_error("key_file", key_file, format_args!("{error}; {advice}"))
            })?
        }
    };
    Ok(Arc::new(config).into())
}

/// Also returns the certificates of `ca_file` as they are.
fn roots(ca_file: Option<&Path>) -> Result<(RootCertStore, Vec<CertificateDer<'static>>), TlsError> {
    let mut roots = RootCertStore::empty();
    let Some(path) = ca_file else {
        let (usable, _) = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        return if usable == 0 { Err(TlsError::NoSystemRoots) } else { Ok((roots, Vec::new())) };
    };
    let trusted = certificates("ca_file", path)?;
    match roots.add_parsable_certificates(trusted.clone()) {
        (0, _) => Err(file_error("ca_file", path, "none of its certificates can be parsed; copy the file again")),
        _ => Ok((roots, trusted)),
    }
}

fn setup_error(error: impl Display) -> TlsError {
    rustls::Error::General(error.to_string()).into()
}

fn certificates(key: &'static str, path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(|error| unreadable(key, path, &error, "a certificate"))
}

/// The parser's own errors quote lines of the file, which may be a key's.
fn unreadable(key: &'static str, path: &Path, error: &pem::Error, expected: &str) -> TlsError {
    match error {
        pem::Error::Io(error) => file_error(key, path, format_args!("{error}; check the path and who may read it")),
        _ => file_error(key, path, format_args!("expected {expected}, in PEM form (-----BEGIN ...)")),
    }
}

fn file_error(key: &'static str, path: &Path, reason: impl Display) -> TlsError {
    TlsError::File { key, path: path.into(), reason: reason.to_string() }
}
