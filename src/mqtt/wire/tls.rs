//! From the TLS settings to a connector. All files are read here, once.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rumqttc::tokio_rustls::TlsConnector;
use rumqttc::tokio_rustls::client::TlsStream;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;

use crate::config::MqttSettings;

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

/// Reads the TLS files as a connection would, without making one.
pub fn check_tls(settings: &MqttSettings) -> Result<(), TlsError> {
    Tls::load(settings).map(drop)
}

pub struct Tls {
    connector: TlsConnector,
    name: ServerName<'static>,
}

impl Tls {
    pub fn load(settings: &MqttSettings) -> Result<Option<Self>, TlsError> {
        let Some(tls) = &settings.tls else { return Ok(None) };
        let host = &settings.broker.host;
        let name = ServerName::try_from(host.clone()).map_err(|_| TlsError::HostName(host.clone()))?;
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone")]
        let provider = rustls::crypto::ring::default_provider();
        let builder = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots(tls.ca_file.as_deref())?);
        let config = match &tls.client_identity {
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
        Ok(Some(Self { connector: Arc::new(config).into(), name }))
    }

    pub async fn secure(&self, tcp: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        self.connector.connect(self.name.clone(), tcp).await
    }
}

fn roots(ca_file: Option<&Path>) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    match ca_file {
        Some(path) => {
            let (usable, _) = roots.add_parsable_certificates(certificates("ca_file", path)?);
            if usable == 0 {
                return Err(file_error("ca_file", path, "none of its certificates can be parsed; copy the file again"));
            }
        }
        None => {
            let (usable, _) = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            if usable == 0 {
                return Err(TlsError::NoSystemRoots);
            }
        }
    }
    Ok(roots)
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
