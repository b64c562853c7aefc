use std::{
    collections::VecDeque,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::Mutex,
    thread::{self, JoinHandle},
};

use super::*;
use crate::tcp::TcpPort;

const LONG: Duration = Duration::from_secs(60);

fn line_on(port: impl Port + 'static, settings: LineSettings) -> HostLine {
    HostLine::new(Box::new(port), &BusConfig::new("bus", 11_000), settings, Arc::default())
}

/// Sends one byte, and gives the one that answers it.
fn ask(line: &mut HostLine, request: u8) -> Result<u8> {
    let (deadline, mut reply) = (line.send(&[request])? + LONG, [0]);
    assert_eq!(line.receive(&mut reply, deadline)?, 1);
    Ok(reply[0])
}

/// In virtual time. It greets with the byte 7, and answers each request after 10 ms.
#[derive(Default)]
struct Device {
    now: Instant,
    coming: VecDeque<(Instant, u8)>,
    asked_at_millis: Arc<Mutex<Vec<u128>>>,
}

impl Port for Device {
    fn now(&self) -> Instant {
        self.now
    }

    fn latency(&self) -> Duration {
        Duration::ZERO
    }

    fn open(&mut self, _: u32) -> io::Result<()> {
        self.coming.push_back((self.now + Duration::from_millis(5), 7));
        Ok(())
    }

    fn close(&mut self) {}

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.asked_at_millis.lock().unwrap().push((self.now - Instant::ZERO).as_millis());
        self.coming.push_back((self.now + Duration::from_millis(10), bytes[0] + 100));
        Ok(())
    }

    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        let next = self.coming.pop_front_if(|(time, _)| *time <= deadline);
        self.now = self.now.max(next.map_or(deadline, |(time, _)| time));
        Ok(next.map(|(_, byte)| buffer[0] = byte).iter().count())
    }

    fn set_baud(&mut self, _: u32) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_request_waits_for_the_connect_delay_and_for_its_pause_after_the_last_reply() {
    let (device, millis) = (Device::default(), Duration::from_millis);
    let asked_at = device.asked_at_millis.clone();
    let settings = LineSettings { pause: millis(40), connect_delay: millis(1000), rs485: false };
    let mut line = line_on(device, settings);
    assert_eq!([1, 2].map(|request| ask(&mut line, request)), [Ok(101), Ok(102)]);
    line.begin_transaction(millis(300), true);
    assert_eq!(ask(&mut line, 3), Ok(103));
    line.end_transaction();
    assert_eq!(ask(&mut line, 4), Ok(104));
    assert_eq!(*asked_at.lock().unwrap(), [1000, 1050, 1360, 1410]);
}

/// What a gateway does with one connection.
type Script = fn(&mut TcpStream, &mut Vec<u8>);

/// The thread gives the requests that were read.
fn gateway(connections: Vec<Script>) -> (HostLine, JoinHandle<Vec<u8>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = TcpPort::new(&listener.local_addr().unwrap().to_string());
    let serve = move || {
        let mut heard = Vec::new();
        connections.iter().for_each(|script| script(&mut listener.accept().unwrap().0, &mut heard));
        heard
    };
    (line_on(port, LineSettings::default()), thread::spawn(serve))
}

fn hear(stream: &mut TcpStream, heard: &mut Vec<u8>) {
    let mut request = [0];
    stream.read_exact(&mut request).unwrap();
    heard.extend(request);
}

fn answer(stream: &mut TcpStream, heard: &mut Vec<u8>) {
    hear(stream, heard);
    stream.write_all(&[heard.last().unwrap() + 100]).unwrap();
}

fn answer_and_drop_the_next(stream: &mut TcpStream, heard: &mut Vec<u8>) {
    answer(stream, heard);
    hear(stream, heard);
}

fn wait_until_closed(line: &HostLine) {
    while !line.port.is_closed_by_peer() {
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_connection_that_was_closed_while_idle_costs_no_request_not_even_a_one_shot() {
    let (mut line, gateway) = gateway(vec![answer; 3]);
    assert_eq!(ask(&mut line, 1), Ok(101));
    for (request, drains_first) in [(2, false), (3, true)] {
        line.end_transaction();
        let connection = line.state().connection;
        wait_until_closed(&line);
        line.begin_transaction(Duration::ZERO, false);
        assert_eq!(line.state().connection != connection, request == 2, "only the first is news");
        if drains_first {
            assert_eq!(line.receive(&mut [0; 8], Instant::ZERO), Ok(0));
        }
        assert_eq!(ask(&mut line, request), Ok(request + 100));
    }
    assert_eq!(gateway.join().unwrap(), [1, 2, 3]);
}

#[test]
fn a_request_that_crosses_the_closing_is_sent_again_unless_it_is_a_one_shot() {
    for (may_repeat, wanted) in [(true, vec![1, 2, 2]), (false, vec![1, 2])] {
        let scripts: [Script; 2] = [answer_and_drop_the_next, answer];
        let (mut line, gateway) = gateway(scripts[..wanted.len() - 1].into());
        line.begin_transaction(Duration::ZERO, may_repeat);
        assert_eq!(ask(&mut line, 1), Ok(101));
        assert_eq!(ask(&mut line, 2).ok(), may_repeat.then_some(102));
        assert_eq!(gateway.join().unwrap(), wanted);
    }
}

#[test]
fn the_reply_to_a_requests_first_copy_answers_neither_its_second_nor_the_next_request() {
    let drops_the_third: Script = |stream, heard| {
        answer(stream, heard);
        answer_and_drop_the_next(stream, heard);
    };
    let answers_both_copies: Script = |stream, heard| {
        stream.write_all(&[103]).unwrap();
        answer(stream, heard);
        answer(stream, heard);
    };
    let (mut line, gateway) = gateway(vec![drops_the_third, answers_both_copies]);
    line.begin_transaction(Duration::ZERO, true);
    assert_eq!([1, 2, 3, 4].map(|request| ask(&mut line, request)), [101, 102, 103, 104].map(Ok));
    assert_eq!(gateway.join().unwrap(), [1, 2, 3, 3, 4]);
}

#[test]
fn a_one_shot_gets_a_new_connection_from_a_gateway_that_answers_once_on_each() {
    let lingers: Script = |stream, heard| {
        answer(stream, heard);
        assert_eq!(stream.read(&mut [0]).unwrap(), 0, "a request would have been lost");
    };
    let (mut line, gateway) = gateway(vec![answer, lingers, answer]);
    assert_eq!(ask(&mut line, 1), Ok(101));
    wait_until_closed(&line);
    assert_eq!([2, 3].map(|request| ask(&mut line, request)), [Ok(102), Ok(103)]);
    assert_eq!(gateway.join().unwrap(), [1, 2, 3]);
}

#[test]
fn a_new_connection_that_is_dropped_is_a_failure() {
    let (mut line, gateway) = gateway(vec![hear]);
    line.begin_transaction(Duration::ZERO, true);
    assert!(ask(&mut line, 1).unwrap_err().message().contains("was lost"));
    assert_eq!(gateway.join().unwrap(), [1]);
}
