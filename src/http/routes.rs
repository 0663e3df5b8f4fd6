//! Every address that is served. None changes anything.

use std::net::IpAddr;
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

macro_rules! policy {
    ($frame_ancestors:literal) => {
        concat!(
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; ",
            "base-uri 'none'; form-action 'none'; frame-ancestors ",
            $frame_ancestors
        )
    };
}
const POLICY: &str = policy!("'none'");
/// A proxy such as Home Assistant's ingress shows the page in a frame, on a page of the same origin.
const POLICY_BEHIND_PROXY: &str = policy!("'self'");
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
    proxy: Option<IpAddr>,
}

impl Routes {
    pub fn new(recorded: Arc<SiteRecord>) -> Self {
        Self { recorded, scrapes: Arc::new(Semaphore::new(MAX_SCRAPES)), proxy: None }
    }

    pub fn behind(self, proxy: Option<IpAddr>) -> Self {
        Self { proxy: proxy.map(|address| address.to_canonical()), ..self }
    }

    /// Behind a proxy, the only other client is a health check on this machine.
    pub async fn answer_client(&self, client: IpAddr, method: &Method, uri: &Uri) -> Response {
        let Some(proxy) = self.proxy else { return self.answer(method, uri).await };
        let client = client.to_canonical();
        if client != proxy && !(client.is_loopback() && uri.path() == "/healthz") {
            return response(StatusCode::FORBIDDEN, TEXT, "only the address in `http.proxy` is served\n");
        }
        let mut answer = self.answer(method, uri).await;
        answer.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY_BEHIND_PROXY));
        answer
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::tests::Rig;

    async fn get(proxy: Option<&str>, client: &str, path: &str) -> Response {
        let routes = Rig::new().routes.behind(proxy.map(|proxy| proxy.parse().unwrap()));
        routes.answer_client(client.parse().unwrap(), &Method::GET, &path.parse().unwrap()).await
    }

    #[tokio::test]
    async fn behind_a_proxy_others_get_only_the_health_check_and_only_on_loopback() {
        for (client, path, is_served) in [
            ("192.0.2.2", "/status.json", true),
            ("::ffff:192.0.2.2", "/", true),
            ("192.0.2.3", "/", false),
            ("192.0.2.3", "/healthz", false),
            ("127.0.0.1", "/metrics", false),
            ("127.0.0.1", "/healthz", true),
            ("::ffff:127.0.0.1", "/healthz", true),
        ] {
            let status = get(Some("192.0.2.2"), client, path).await.status();
            assert_eq!(status != StatusCode::FORBIDDEN, is_served, "{client} {path}: {status}");
        }
    }

    #[tokio::test]
    async fn the_page_may_be_in_a_frame_only_behind_a_proxy() {
        for (proxy, ancestors) in [(None, "frame-ancestors 'none'"), (Some("192.0.2.2"), "frame-ancestors 'self'")] {
            let page = get(proxy, "192.0.2.2", "/").await;
            assert!(page.headers()[header::CONTENT_SECURITY_POLICY].to_str().unwrap().ends_with(ancestors));
        }
    }
}
