//! Who gets in at the web interface, and what it does about those who linger.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::fs::PermissionsExt,
};

use crate::{
    http::{Served, TOKEN, send},
    program::{PATIENCE, Site},
};

const LIMIT: &str = "[[variable]]\nname = \"limit\"\ninitial = 12\n";
const WEB: &str = "[web]\nlisten = \"127.0.0.1:0\"\n";
const TEN: &str = r#"{"value": 10}"#;

#[test]
fn a_write_needs_the_token_its_own_host_and_its_own_site() {
    let site = Site::default();
    let web = Served::simulate(&site, LIMIT, "hosts = [\"https://PLC.example/\"]");
    let bearer = format!("Bearer {TOKEN}");
    let (right, longer) = (("authorization", bearer.as_str()), format!("{bearer}x"));
    for (headers, expected) in [
        (&[][..], 401),
        (&[("authorization", "Bearer ")], 401),
        (&[("authorization", &bearer[..bearer.len() - 1])], 401),
        (&[("authorization", &longer)], 401),
        (&[("authorization", TOKEN)], 401),
        (&[right, ("host", "other.example")], 403),
        (&[right, ("host", "localhost.other.example")], 403),
        (&[right, ("origin", "http://other.example")], 403),
        (&[right, ("origin", "http://127.0.0.1:1")], 403),
        (&[right, ("origin", "null")], 403),
        (&[right, ("sec-fetch-site", "cross-site")], 403),
    ] {
        assert_eq!(web.ask("PUT", "/api/points/limit", headers, TEN).0, expected, "{headers:?}");
    }
    assert_eq!(web.json("/api/points/limit")["value"], 12);
    assert_eq!(web.ask("GET", "/api/points", &[("host", "other.example")], "").0, 403);
    for headers in [
        &[right, ("origin", &web.url), ("sec-fetch-site", "same-origin")][..],
        &[right, ("host", "localhost:9000")],
        &[right, ("host", "[::1]:9000")],
        &[right, ("host", "plc.example"), ("origin", "https://plc.example")],
    ] {
        assert_eq!(web.ask("PUT", "/api/points/limit", headers, TEN).0, 200, "{headers:?}");
    }
    assert!(web.get("/api/points").1.contains(r#""value":10,"#));
    web.wait_for("/api/journal", |events| events[0]["who"] == "web 127.0.0.1");
    let page = send("GET", &web.url, &[], "");
    assert!(
        page.headers()["content-security-policy"].as_bytes().starts_with(b"default-src 'none'")
    );
}

#[test]
fn the_random_token_is_made_once_for_its_owner_and_is_in_no_log() {
    let site = Site::with_plant(&format!("{LIMIT}{WEB}read_needs_token = true"));
    let [first, second] = [(); 2].map(|()| {
        let web = Served::start(&site, "run plant.toml -vv");
        assert_eq!(
            [web.get("/api/points").0, web.get("/metrics").0, web.get("/").0],
            [401, 401, 200]
        );
        assert_eq!(web.with_token("PUT", "/api/points/limit", TEN).0, 200);
        let end = web.program.stop().expect_status(0);
        assert!(!end.stderr.contains(&web.token) && !end.stdout.contains(&web.token));
        web.token
    });
    assert!(first == second && first.len() == 32, "{first} {second}");
    let mode = fs::metadata(site.path("plant.state/token")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    fs::remove_dir_all(site.path("plant.state")).unwrap();
    assert_ne!(Served::start(&site, "run plant.toml").token, first);
}

#[test]
fn a_token_file_works_as_editors_save_it_or_says_what_is_wrong() {
    let site = Site::with_plant(&format!("{LIMIT}{WEB}token_file = \"token\""));
    site.run("check plant.toml").expect_status(0).expect_stderr(&["can't read token"]);
    let marked = format!("\u{feff}{TOKEN} \r\n\r\n");
    for saved in
        [marked.clone().into_bytes(), marked.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        site.write("token", saved);
        let web = Served { token: TOKEN.into(), ..Served::start(&site, "run plant.toml") };
        assert_eq!(web.with_token("POST", "/api/token", "").0, 204);
    }
    for (saved, cause) in [("\n", "is empty"), ("hush\nhush", "one line"), ("hush€", "not ASCII")]
    {
        site.write("token", saved);
        let refused = site.run("check plant.toml").expect_status(0).expect_stderr(&[cause]);
        assert!(!refused.stderr.contains("hush"));
    }
}

#[test]
fn a_store_that_cannot_be_written_leaves_the_scan_running_and_writes_refused() {
    let site = Site::with_plant(&format!("{LIMIT}{WEB}[store]\ndir = \"plant.toml/state\""));
    let web = Served::start(&site, "run plant.toml");
    web.program.wait_for_log("no token is accepted");
    assert_eq!(web.get("/api/points").0, 200);
    assert_eq!(web.with_token("PUT", "/api/points/limit", TEN).0, 401);
}

#[test]
fn the_demo_takes_the_next_port_unless_it_was_given_one() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (site, address) = (Site::default(), taken.local_addr().unwrap().to_string());
    let refused = site.run(&format!("demo --listen {address}"));
    refused.expect_status(1).expect_stderr(&[&address, "listen on another"]);
    let [first, second] = [(); 2].map(|()| Served::start(&site, "demo --quiet"));
    assert_ne!(first.url, second.url);
    assert_eq!(second.with_token("PUT", "/api/points/limit", TEN).0, 200);
}

#[test]
fn large_requests_are_refused_and_slow_ones_are_dropped_while_others_are_served() {
    let site = Site::default();
    let web = Served::simulate(&site, LIMIT, "");
    let head = format!(
        "PUT /api/points/limit HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
    );
    let cases = [
        (String::new(), ""),
        (head.clone(), ""),
        (format!("{head}Content-Length: 13\r\n\r\n{{"), "HTTP/1.1 408"),
        (format!("{head}Content-Length: 9000000\r\n\r\n{}", " ".repeat(17_000)), "HTTP/1.1 413"),
        (format!("{head}Padding: {}", "x".repeat(40_000)), "HTTP/1.1 431"),
    ];
    let clients = cases.map(|(request, answer)| {
        let mut client = TcpStream::connect(&web.url["http://".len()..]).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client.write_all(request.as_bytes()).unwrap();
        (client, answer)
    });
    assert_eq!(web.json("/api/points/limit")["value"], 12);
    for (mut client, expected) in clients {
        let mut answer = Vec::new();
        let end = client.read_to_end(&mut answer).map_err(|error| error.kind());
        assert_ne!(end, Err(std::io::ErrorKind::WouldBlock), "it was never dropped");
        assert!(answer.starts_with(expected.as_bytes()), "{}", String::from_utf8_lossy(&answer));
    }
}

#[test]
fn mistakes_in_the_table_are_named() {
    let meter = crate::bench::bus_table("mbus", "tty", "", "flat", [1], "");
    for (key, advice) in [
        ("listen = \"plc:http\"", "127.0.0.1:PORT"),
        ("hosts = \"*.example\"", "no host name"),
        ("power = \"flat*.active_power\"", "`sum`"),
        ("power = \"flat1.active_powr\"", "Did you mean `flat1.active_power`?"),
        ("energy = \"flat1.voltage\"", "no counter"),
        ("token = \"secret\"", "`token` is not known"),
    ] {
        let site = Site::with_plant(&format!("[web]\n{key}\n{meter}"));
        site.run("check plant.toml").expect_status(2).expect_stderr(&["plant.toml:2", advice]);
    }
}
