//! An HTTP client, and a controller to try it on.

use std::fs;

use serde_json::Value as Json;
use ureq::{
    Agent, Body,
    http::{Request, Response},
};

use crate::program::{PATIENCE, Site, Started, wait_until};

pub(crate) const TOKEN: &str = "correct-horse-battery";

/// A load on `flat1`, so that its total moves within seconds. See [`Served::switch_heater_on`].
pub(crate) const HEATER: &str = r#"
[[bus]]
name = "cabinet"
driver = "modbus"
port = "tty2"
device = [{ name = "relays", model = "relay8", address = 1 }]
[simulation]
load = [{ meter = "flat1", relay = "relays.relay1", power = 7 }]
"#;

/// The body is still to be read.
pub(crate) fn send(
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Response<Body> {
    let config = Agent::config_builder().http_status_as_error(false).proxy(None);
    let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
    let request = Request::builder().method(method).uri(url);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    match body {
        "" => agent.run(request.body(()).unwrap()),
        _ => agent.run(request.body(body).unwrap()),
    }
    .unwrap_or_else(|error| panic!("{method} {url}: {error}"))
}

pub(crate) fn status_and_text(mut response: Response<Body>) -> (u16, String) {
    (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
}

/// A running program with a web page.
pub(crate) struct Served {
    pub program: Started,
    /// Without the last `/`.
    pub url: String,
    /// The one in the file that its log names.
    pub token: String,
}

impl Served {
    pub(crate) fn start(site: &Site, arguments: &str) -> Self {
        let program = site.start(arguments);
        program.wait_for_log("with its token in");
        let log = program.stderr();
        let after = |text: &str| log.split_once(text).unwrap().1.split_whitespace().next().unwrap();
        let token = fs::read_to_string(site.path(after("its token in "))).unwrap_or_default();
        let url = after("the web page is at ").trim_end_matches('/').into();
        let served = Self { program, url, token: token.trim().into() };
        wait_until("the scan", || (served.get("/healthz").0 == 200).then_some(()));
        served
    }

    /// Simulates `plant`, with these keys in its `[web]` and the token [`TOKEN`].
    pub(crate) fn simulate(site: &Site, plant: &str, keys: &str) -> Self {
        let web = "[web]\nlisten = \"127.0.0.1:0\"\ntoken_file = \"token\"";
        site.write("plant.toml", format!("{plant}\n[store]\nflush = \"200ms\"\n{web}\n{keys}"));
        site.write("token", TOKEN);
        Self::start(site, "run plant.toml --sim --quiet")
    }

    pub(crate) fn ask(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> (u16, String) {
        status_and_text(send(method, &format!("{}{path}", self.url), headers, body))
    }

    /// Without the token.
    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        self.ask("GET", path, &[], "")
    }

    pub(crate) fn with_token(&self, method: &str, path: &str, body: &str) -> (u16, String) {
        self.ask(method, path, &[("authorization", &format!("Bearer {}", self.token))], body)
    }

    #[track_caller]
    pub(crate) fn json(&self, path: &str) -> Json {
        let (status, text) = self.with_token("GET", path, "");
        assert_eq!(status, 200, "{path}: {text}");
        serde_json::from_str(&text).expect(&text)
    }

    pub(crate) fn switch_heater_on(&self) {
        let switch = || self.with_token("PUT", "/api/points/relays.relay1", r#"{"value": true}"#);
        wait_until("the relay", || (switch().0 == 200).then_some(()));
    }

    /// Asks until the answer is `wanted`.
    #[track_caller]
    pub(crate) fn wait_for(&self, path: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        wait_until(path, || Some(self.json(path)).filter(&wanted))
    }
}
