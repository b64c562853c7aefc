//! Decides which requests are let in.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    body::to_bytes,
    extract::{Request, State},
    http::{HeaderValue, Method, StatusCode, header::WWW_AUTHENTICATE, request::Parts},
    middleware::Next,
    response::Response,
};

use scanloop_base::runner::lock;

use super::{
    files,
    settings::{WebAccess, host_name},
    token::Token,
};
use crate::api::{LARGEST_BODY, refusal};

const BODY_WITHIN: Duration = Duration::from_secs(10);
const ON_EVERY_ANSWER: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

type Refused = (StatusCode, &'static str);

pub(super) struct Guard {
    /// Without one, nothing that needs a token gets in.
    token: Mutex<Option<Token>>,
    is_loopback: bool,
    hosts: Vec<String>,
    read_needs_token: bool,
}

impl Guard {
    pub(super) fn new(access: &WebAccess) -> Self {
        let is_loopback = access.listen.ip().to_canonical().is_loopback();
        let read_needs_token = access.read_needs_token.unwrap_or(!is_loopback);
        Self { token: Mutex::default(), is_loopback, hosts: access.hosts.clone(), read_needs_token }
    }

    pub(super) fn set_token(&self, token: Option<Token>) {
        *lock(&self.token) = token;
    }

    pub(super) fn has_token(&self) -> bool {
        lock(&self.token).is_some()
    }

    fn check(&self, request: &Parts) -> Result<(), Refused> {
        // A header that is not ASCII counts as wrong, and not as absent.
        let header = |name| request.headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = header("host").unwrap_or_default();
        if !self.is_own(host) {
            let cause = "this controller doesn't go by that name. Add it to `hosts` in [web]";
            return Err((StatusCode::FORBIDDEN, cause));
        }
        let is_write = ![Method::GET, Method::HEAD].contains(&request.method);
        let is_own_origin = |origin: &str| {
            let authority = origin.split_once("://").map(|(_, authority)| authority);
            authority.is_some_and(|named| named.eq_ignore_ascii_case(host) || self.is_listed(named))
        };
        let is_same_site = header("origin").is_none_or(is_own_origin)
            && header("sec-fetch-site").is_none_or(|site| matches!(site, "same-origin" | "none"));
        if is_write && !is_same_site {
            return Err((StatusCode::FORBIDDEN, "a page of another site may not write here"));
        }
        let path = request.uri.path();
        let holds_no_data = path == "/healthz" || files::is_page_file(path);
        if !is_write && (holds_no_data || !self.read_needs_token) {
            return Ok(());
        }
        match header("authorization").and_then(|value| value.split_once(' ')) {
            Some((scheme, given)) if scheme.eq_ignore_ascii_case("bearer") => {
                let wrong = (StatusCode::UNAUTHORIZED, "the token is wrong");
                let is_right =
                    lock(&self.token).as_ref().is_some_and(|token| token.is(given.trim()));
                is_right.then_some(()).ok_or(wrong)
            }
            _ => Err((StatusCode::UNAUTHORIZED, "this needs `Authorization: Bearer TOKEN`")),
        }
    }

    /// Guards against DNS rebinding, where another site points its own name at this machine. The port
    /// is ignored, since it differs behind a tunnel.
    fn is_own(&self, host: &str) -> bool {
        let name = host_name(host);
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        name.eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|ip| ip.is_loopback() || !self.is_loopback)
            || self.is_listed(host)
            || !self.is_loopback && self.hosts.is_empty()
    }

    fn is_listed(&self, host: &str) -> bool {
        self.hosts.iter().any(|listed| listed.eq_ignore_ascii_case(host_name(host)))
    }

    /// The request with its whole body.
    async fn admitted(&self, request: Request) -> Result<Request, Refused> {
        let (head, body) = request.into_parts();
        self.check(&head)?;
        match tokio::time::timeout(BODY_WITHIN, to_bytes(body, LARGEST_BODY)).await {
            Ok(Ok(body)) => Ok(Request::from_parts(head, body.into())),
            Ok(Err(_)) => Err((StatusCode::PAYLOAD_TOO_LARGE, "a body may have at most 16 kB")),
            Err(_) => Err((StatusCode::REQUEST_TIMEOUT, "the body has not come within 10 s")),
        }
    }
}

pub(super) async fn admit(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match guard.admitted(request).await {
        Ok(request) => next.run(request).await,
        Err((status, cause)) => refusal(status, cause),
    };
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    for (name, value) in ON_EVERY_ANSWER {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// The rules for other addresses than loopback, which no test may listen on.
#[cfg(test)]
mod tests {
    use super::*;

    fn guard(hosts: &[&str], read_needs_token: Option<bool>) -> Guard {
        let access = WebAccess {
            listen: ([0, 0, 0, 0], 8080).into(),
            takes_next_port: false,
            token_file: None,
            hosts: hosts.iter().map(|host| host.to_string()).collect(),
            read_needs_token,
        };
        let guard = Guard::new(&access);
        guard.set_token(Some(Token("secret".into())));
        guard
    }

    fn status(guard: &Guard, method: &str, path: &str, headers: &[(&str, &str)]) -> u16 {
        let request = Request::builder().method(method).uri(path);
        let request =
            headers.iter().fold(request, |builder, (name, value)| builder.header(*name, *value));
        let (head, ()) = request.body(()).expect("it is well formed").into_parts();
        guard.check(&head).map_or_else(|(status, _)| status.as_u16(), |()| 200)
    }

    const HOST: (&str, &str) = ("host", "plc.example:8080");
    const TOKEN: (&str, &str) = ("authorization", "Bearer secret");

    #[test]
    fn on_a_network_reading_needs_the_token_unless_the_plant_says_otherwise() {
        let (closed, open) = (guard(&[], None), guard(&[], Some(false)));
        for path in ["/api/points", "/api/events", "/metrics"] {
            assert_eq!(status(&closed, "GET", path, &[HOST]), 401);
            assert_eq!(status(&closed, "GET", path, &[HOST, TOKEN]), 200);
            assert_eq!(status(&open, "GET", path, &[HOST]), 200);
        }
        assert_eq!(status(&closed, "GET", "/", &[HOST]), 200);
        assert_eq!(status(&open, "PUT", "/api/points/limit", &[HOST]), 401);
        let foreign = [HOST, TOKEN, ("origin", "http://other.example")];
        assert_eq!(status(&open, "PUT", "/api/points/limit", &foreign), 403);
    }

    #[test]
    fn on_a_network_a_list_of_hosts_shuts_out_other_names_but_no_address() {
        let guard = guard(&["plc.example"], Some(false));
        for (host, expected) in [(HOST.1, 200), ("192.0.2.7:8080", 200), ("other.example", 403)] {
            assert_eq!(status(&guard, "GET", "/api/points", &[("host", host)]), expected);
        }
    }
}
