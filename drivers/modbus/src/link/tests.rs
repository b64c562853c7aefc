use proptest::{collection::vec, prelude::*};
use scanloop_test_support::ScriptedLine;

use super::*;
use crate::wire::rtu_frame;

fn holding(start: u16, count: usize) -> Block {
    Block::at(Table::Holding, start, count)
}

/// The reply with this body to address 1's request with this count.
fn tcp(count: u8, body: &[u8]) -> Vec<u8> {
    [&[1, count, 0, 0, 0, body.len() as u8], body].concat()
}

fn framed(framing: Framing, count: u8, body: &[u8]) -> Vec<u8> {
    if framing == Framing::Tcp { tcp(count, body) } else { rtu_frame(body) }
}

fn error_of(outcome: Result<Vec<u16>, Setback>) -> Error {
    outcome.unwrap_err().into()
}

#[test]
fn an_rtu_request_has_the_standards_bytes() {
    let reply = rtu_frame(&[0x11, 3, 6, 0xAE, 0x41, 0x56, 0x52, 0x43, 0x40]);
    let mut line = ScriptedLine::new(19200, &[&reply]);
    assert_eq!(
        Link::new(Framing::Rtu).read(&mut line, 0x11, &holding(0x6B, 3)),
        Ok(vec![0xAE41, 0x5652, 0x4340])
    );
    assert_eq!(line.requests, [[0x11, 0x03, 0x00, 0x6B, 0x00, 0x03, 0x76, 0x87]]);
}

#[test]
fn a_late_rtu_reply_is_not_taken_for_another_requests() {
    let late = rtu_frame(&[1, 3, 2, 0, 11]);
    let both = [late.clone(), rtu_frame(&[2, 3, 2, 0, 22])].concat();
    let mut line = ScriptedLine::new(19200, &[&both, &late]);
    let mut link = Link::new(Framing::Rtu);
    assert_eq!(link.read(&mut line, 2, &holding(0, 1)), Ok(vec![22]));
    assert!(
        error_of(link.read(&mut line, 1, &holding(0, 2))).message().contains("another request")
    );
}

#[test]
fn a_request_whose_reply_would_look_like_an_overdue_one_waits_for_that_to_pass() {
    let gives_up = [1, 0x83, 0x0B];
    for (framing, first) in [
        (Framing::Rtu, Vec::new()),
        (Framing::Tcp, Vec::new()),
        (Framing::Rtu, rtu_frame(&gives_up)),
        (Framing::Tcp, tcp(1, &gives_up)),
    ] {
        let reply = |count, value| framed(framing, count, &[1, 3, 2, 0, value]);
        let mut line = ScriptedLine::new(19200, &[&first, &reply(2, 11), &reply(3, 22)]);
        let mut link = Link::new(framing);
        assert_eq!(error_of(link.read(&mut line, 1, &holding(0, 1))).kind(), ErrorKind::NoReply);
        assert_eq!(link.read(&mut line, 1, &holding(0, 1)), Ok(vec![11]));
        let retried = line.now;
        assert!(retried - Instant::ZERO < Duration::from_secs(1));
        let wait = link.try_read(&mut line, 1, &holding(7, 1));
        assert!(matches!(wait, Err(Setback::Wait(..))) && line.now == retried, "{wait:?}");
        assert_eq!(link.read(&mut line, 1, &holding(7, 1)), Ok(vec![22]));
        assert!(line.now - retried >= Duration::from_secs(3));
    }
}

#[test]
fn a_tcp_reply_that_runs_into_junk_is_asked_for_again_unless_they_all_do() {
    let replies = [tcp(1, &[1, 3, 2, 0, 11]), tcp(2, &[1, 3, 2, 0, 11])];
    let (filled_up, with_junk) =
        ([&replies[0][..10], &[0x55, 0x66]].concat(), [&replies[1][..], &[0x55]].concat());
    let mut line = ScriptedLine::new(19200, &[&filled_up, &with_junk]);
    line.piece = 100;
    let mut link = Link::new(Framing::Tcp);
    assert_eq!(error_of(link.read(&mut line, 1, &holding(0, 1))).kind(), ErrorKind::BadFrame);
    assert_eq!(link.read(&mut line, 1, &holding(0, 1)), Ok(vec![11]));
}

#[test]
fn a_late_exception_is_not_taken_for_another_requests() {
    let replies = [rtu_frame(&[1, 0x83, 2]), rtu_frame(&[1, 3, 4, 0, 1, 0, 2])];
    let mut line = ScriptedLine::new(19200, &[&[], &replies[0], &replies[1]]);
    let mut link = Link::new(Framing::Rtu);
    assert!(link.read(&mut line, 1, &holding(500, 1)).is_err());
    assert_eq!(link.read(&mut line, 1, &holding(0, 2)), Ok(vec![1, 2]));
}

#[test]
fn a_late_confirmation_is_not_taken_for_another_writes() {
    let mut line = ScriptedLine::new(19200, &[&[], &rtu_frame(&[1, 5, 0, 0, 0xFF, 0])]);
    let mut link = Link::new(Framing::Rtu);
    assert!(link.write(&mut line, 1, Table::Coil, 0, &[1]).is_err());
    assert!(link.write(&mut line, 1, Table::Coil, 1, &[1]).is_err());
}

#[test]
fn a_late_tcp_reply_is_known_by_its_transaction() {
    let both = [tcp(1, &[1, 3, 2, 0, 11]), tcp(2, &[1, 3, 2, 0, 22])].concat();
    let mut line = ScriptedLine::new(19200, &[&[], &both]);
    let mut link = Link::new(Framing::Tcp);
    assert_eq!(error_of(link.read(&mut line, 1, &holding(35, 1))).kind(), ErrorKind::NoReply);
    assert_eq!(link.read(&mut line, 1, &holding(35, 1)), Ok(vec![22]));
    assert_eq!(line.requests[1], [1, 2, 0, 0, 0, 6, 1, 3, 0, 35, 0, 1]);
}

#[test]
fn registers_that_look_like_a_tcp_header_are_read() {
    for words in [[257, 0, 3, 258, 0], [257, 0, 5, 259, 512], [258, 0, 3, 387, 512]] {
        let body = [&[1, 3, 10], words.map(u16::to_be_bytes).as_flattened()].concat();
        let mut line = ScriptedLine::new(19200, &[&tcp(1, &body)]);
        assert_eq!(Link::new(Framing::Tcp).read(&mut line, 1, &holding(0, 5)), Ok(words.into()));
    }
}

#[test]
fn the_data_of_a_late_tcp_reply_is_not_taken_for_the_reply_that_it_looks_like() {
    let late = tcp(1, &[&[1, 3, 12][..], &tcp(2, &[1, 3, 2, 0, 66]), &[0]].concat());
    let mut line = ScriptedLine::new(19200, &[&[], &[late, tcp(2, &[1, 3, 2, 0, 22])].concat()]);
    let mut link = Link::new(Framing::Tcp);
    assert!(link.read(&mut line, 1, &holding(0, 6)).is_err());
    assert_eq!(link.read(&mut line, 1, &holding(9, 1)), Ok(vec![22]));
}

#[test]
fn a_tcp_reply_that_is_cut_short_is_not_filled_up_by_a_late_one() {
    let reply = |count| tcp(count, &[&[1, 3, 8][..], &[0x11; 8]].concat());
    for cut in 7..17 {
        let mut line = ScriptedLine::new(19200, &[&[], &[&reply(2)[..cut], &reply(1)].concat()]);
        line.piece = 40;
        let mut link = Link::new(Framing::Tcp);
        assert!(link.read(&mut line, 1, &holding(0, 4)).is_err());
        assert!(link.read(&mut line, 1, &holding(0, 4)).is_err(), "{cut}");
    }
}

#[test]
fn exceptions_come_in_words() {
    for (code, kind, words) in [
        (1, ErrorKind::Refused, "illegal function"),
        (2, ErrorKind::Refused, "illegal data address"),
        (3, ErrorKind::Refused, "illegal data value"),
        (0x0A, ErrorKind::NoReply, "gateway has no path"),
        (0x0B, ErrorKind::NoReply, "gateway got none"),
    ] {
        let mut line = ScriptedLine::new(19200, &[&rtu_frame(&[1, 0x83, code])]);
        let error = error_of(Link::new(Framing::Rtu).read(&mut line, 1, &holding(0, 1)));
        assert!(error.kind() == kind && error.message().contains(words), "{error}");
    }
}

#[test]
fn a_busy_device_is_waited_out_but_not_for_ever() {
    for code in [5, 6] {
        let (busy, values) = (rtu_frame(&[1, 0x83, code]), rtu_frame(&[1, 3, 2, 0, 7]));
        let mut line = ScriptedLine::new(19200, &[&busy, &busy, &busy, &busy, &values]);
        assert_eq!(Link::new(Framing::Rtu).read(&mut line, 1, &holding(0, 1)), Ok(vec![7]));
        assert!(line.now - Instant::ZERO >= Duration::from_millis(100));

        let mut line = ScriptedLine::new(19200, &[&busy[..]; 100]);
        let error = error_of(Link::new(Framing::Rtu).read(&mut line, 1, &holding(0, 1)));
        assert!(error.kind() == ErrorKind::Refused && error.message().contains("busy"), "{error}");
        assert!(line.now - Instant::ZERO >= LONGEST_BUSY && line.requests.len() < 30);
    }
}

#[test]
fn a_write_is_repeated_for_a_busy_device_and_not_for_one_that_has_acknowledged_it() {
    for (code, requests) in [(6, 2), (5, 1)] {
        let replies = [rtu_frame(&[1, 0x90, code]), rtu_frame(&[1, 16, 0, 29, 0, 2])];
        let mut line = ScriptedLine::new(19200, &[&replies[0], &replies[1]]);
        Link::new(Framing::Rtu).write(&mut line, 1, Table::Holding, 29, &[0, 0]).unwrap();
        assert_eq!(line.requests.len(), requests);
    }
}

proptest! {
    #![proptest_config(scanloop_test_support::seeded())]

    #[test]
    fn any_bytes_in_any_pieces_are_no_reply_and_harm_no_later_one(
        noise in vec(any::<u8>(), 0..400),
        piece in 1..40usize,
        [high, low]: [u8; 2],
    ) {
        for framing in [Framing::Rtu, Framing::Tcp] {
            let reply = framed(framing, 2, &[1, 3, 2, high, low]);
            let mut line = ScriptedLine::new(19200, &[&noise, &[&noise[..], &reply].concat()]);
            line.piece = piece;
            let mut link = Link::new(framing);
            prop_assert!(link.read(&mut line, 1, &holding(0, 1)).is_err());
            let value = u16::from_be_bytes([high, low]);
            prop_assert_eq!(link.read(&mut line, 1, &holding(0, 1)), Ok(vec![value]));
        }
    }
}

#[test]
fn only_an_exception_that_took_its_time_may_be_a_gateways_giving_up() {
    for (code, millis, expected) in
        [(4, 300, true), (6, 300, true), (0xA, 300, true), (2, 300, false), (6, 20, false)]
    {
        assert_eq!(
            may_be_giving_up(Some(Exception(code)), Duration::from_millis(millis)),
            expected
        );
    }
}
