//! Every address that is served. None changes anything.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Method, StatusCode, Uri};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::record::{STALL_LIMIT, SiteRecord};
use super::{metrics, status};

/// A scrape grows with the site, so only this many wait in memory for their readers.
const MAX_SCRAPES: usize = 4;

const TEXT: &str = "text/plain; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/assets/page.css", "text/css; charset=utf-8", include_str!("assets/page.css")),
    ("/assets/card.js", SCRIPT, include_str!("assets/card.js")),
    ("/assets/chart.js", SCRIPT, include_str!("assets/chart.js")),
    ("/assets/details.js", SCRIPT, include_str!("assets/details.js")),
    ("/assets/dom.js", SCRIPT, include_str!("assets/dom.js")),
    ("/assets/format.js", SCRIPT, include_str!("assets/format.js")),
    ("/assets/page.js", SCRIPT, include_str!("assets/page.js")),
    ("/assets/site.js", SCRIPT, include_str!("assets/site.js")),
];

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub type Response = hyper::Response<Full<Bytes>>;

#[derive(Clone)]
pub struct Routes {
    recorded: Arc<SiteRecord>,
    scrapes: Arc<Semaphore>,
}

impl Routes {
    pub fn new(recorded: Arc<SiteRecord>) -> Self {
        Self { recorded, scrapes: Arc::new(Semaphore::new(MAX_SCRAPES)) }
    }

    /// For HEAD, the connection leaves the body out.
    pub async fn answer(&self, method: &Method, uri: &Uri) -> Response {
        if ![Method::GET, Method::HEAD].contains(method) {
            let mut refusal = response(StatusCode::METHOD_NOT_ALLOWED, TEXT, "only GET and HEAD are served\n");
            refusal.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET,HEAD"));
            return refusal;
        }
        match uri.path() {
            "/status.json" => match serde_urlencoded::from_str(uri.query().unwrap_or_default()) {
                Ok(view) => {
                    response(StatusCode::OK, "application/json", status::render(&self.recorded, &view).to_string())
                }
                Err(error) => response(StatusCode::BAD_REQUEST, TEXT, format!("bad query: {error}\n")),
            },
            "/metrics" => match self.scrape().await {
                Some(scrape) => response(StatusCode::OK, metrics::CONTENT_TYPE, Bytes::from_owner(scrape)),
                None => response(StatusCode::INTERNAL_SERVER_ERROR, TEXT, "cannot write the metrics\n"),
            },
            "/healthz" if self.recorded.is_healthy() => response(StatusCode::OK, TEXT, "ok\n"),
            "/healthz" => {
                let text = format!("the control thread has made no progress for over {STALL_LIMIT:?}\n");
                response(StatusCode::SERVICE_UNAVAILABLE, TEXT, text)
            }
            path => match ASSETS.iter().find(|(asset, ..)| *asset == path) {
                Some(&(_, content_type, text)) => response(StatusCode::OK, content_type, text),
                None => response(StatusCode::NOT_FOUND, TEXT, "not found; try /, /metrics or /healthz\n"),
            },
        }
    }

    async fn scrape(&self) -> Option<UnsentScrape> {
        let permit = Arc::clone(&self.scrapes).acquire_owned().await.ok()?;
        Some(UnsentScrape { text: metrics::render(&self.recorded).ok()?, _permit: permit })
    }
}

fn response(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let headers = HEADERS.into_iter().chain([(header::CONTENT_TYPE, content_type)]);
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Holds its permit until its last byte is sent.
struct UnsentScrape {
    text: String,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for UnsentScrape {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}
