//! Every address that is served. None changes anything.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Query, State};
use axum::http::header::{self, CONTENT_TYPE};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::board::{Board, PULSE_LIMIT};
use super::{metrics, status};

/// A scrape grows with the site, so only this many wait in memory for their readers.
const MAX_SCRAPES: usize = 4;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/assets/page.css", "text/css; charset=utf-8", include_str!("assets/page.css")),
    ("/assets/card.js", SCRIPT, include_str!("assets/card.js")),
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

pub fn router(board: Arc<Board>) -> Router {
    let scrapes = Arc::new(Semaphore::new(MAX_SCRAPES));
    let mut router = Router::new()
        .route("/status.json", get(status))
        .route("/metrics", get(move |board| metrics(board, scrapes)))
        .route("/healthz", get(health));
    for (path, content_type, text) in ASSETS {
        router = router.route(path, get(async move || ([(CONTENT_TYPE, content_type)], text)));
    }
    let not_found = (StatusCode::NOT_FOUND, "not found; try /, /metrics or /healthz\n");
    router.fallback(not_found).layer(map_response(protect)).with_state(board)
}

async fn protect(mut response: Response) -> Response {
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

async fn status(State(board): State<Arc<Board>>, Query(view): Query<status::View>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], status::render(&board, &view).to_string())
}

async fn health(State(board): State<Arc<Board>>) -> (StatusCode, String) {
    if board.is_healthy() {
        (StatusCode::OK, "ok\n".into())
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, format!("the control thread has made no progress for over {PULSE_LIMIT:?}\n"))
    }
}

async fn metrics(State(board): State<Arc<Board>>, scrapes: Arc<Semaphore>) -> Result<Response, StatusCode> {
    let place = scrapes.acquire_owned().await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    let text = metrics::render(&board).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    let body = Bytes::from_owner(UnsentScrape { text, _place: place });
    Ok(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], body).into_response())
}

/// Holds its place until its last byte is sent.
struct UnsentScrape {
    text: String,
    _place: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for UnsentScrape {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}
