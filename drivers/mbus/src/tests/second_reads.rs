//! Telegrams that a meter has made for an earlier master, or for a request to another meter.

use super::*;

/// A telegram with so many kWh.
fn energy(count: u8) -> Vec<u8> {
    telegram(HEAT, 0, &format!("01 06 {count:02X}"))
}

impl Device {
    /// Like `poll`, on the same bus as before.
    fn poll_on(&mut self, replies: &[&[u8]]) -> Result<String> {
        self.line = ScriptedLine::new(2400, replies);
        let mut reading = Reading::default();
        self.driver.poll(&mut self.line, &mut self.meter, &mut reading)?;
        Ok(Polled(reading).shown("energy"))
    }

    /// Another meter's poll, whose requests get these replies, fails.
    fn fail_beside(&mut self, replies: &[&[u8]]) {
        let (mut other, _) = self.driver.attach(&DeviceConfig::new("other", "generic", 6)).unwrap();
        let line = &mut ScriptedLine::new(2400, replies);
        self.driver.poll(line, &mut other, &mut Reading::default()).unwrap_err();
    }
}

#[test]
fn only_the_first_poll_of_a_sound_bus_has_a_second_read() {
    let mut device = Device::new(&[]);
    assert_eq!(device.poll_on(&[ACK, &energy(1), &energy(2)]).unwrap(), "2 kWh");
    assert_eq!(device.line.requests[1..], [READ_1, READ_0]);
    assert_eq!(device.poll_on(&[&energy(3), &energy(4)]).unwrap(), "3 kWh");
    assert_eq!(device.line.requests, [READ_1]);
}

#[test]
fn the_rest_of_an_earlier_masters_read_gives_no_points() {
    let [old, first, last] =
        ["01 13 01", "01 06 02 1F", "01 13 03"].map(|records| telegram(HEAT, 0, records));
    let polled = Device::new(&[]).poll(&[ACK, &old, &first, &last]).unwrap();
    assert_eq!([polled.shown("energy"), polled.shown("volume")], ["2 kWh", "0.003 m^3"]);
    let old_first = telegram(HEAT, 0, "01 06 01 1F");
    let polled = Device::new(&[]).poll(&[ACK, &old_first, &old, ACK, &first, &last]).unwrap();
    assert_eq!([polled.shown("energy"), polled.shown("volume")], ["2 kWh", "0.003 m^3"]);
}

#[test]
fn a_late_copy_of_the_first_telegram_is_no_second_read() {
    let mut device = Device::new(&[]);
    device.poll_on(&[ACK, SILENCE]).unwrap_err();
    assert_eq!(device.poll_on(&[&energy(1), &energy(1), &energy(2)]).unwrap(), "2 kWh");
}

#[test]
fn a_request_that_the_meter_may_have_misheard_is_followed_by_a_second_read() {
    for reply in [SILENCE, &energy(3)[..9], &energy(3)] {
        let mut device = Device::new(&[]);
        device.poll_on(&[ACK, &energy(1), &energy(2)]).unwrap();
        device.fail_beside(&[ACK, reply]);
        assert_eq!(device.poll_on(&[&energy(3), &energy(4)]).unwrap(), "4 kWh");
        // It has answered a second read before, so silence is no excuse.
        device.fail_beside(&[ACK, reply]);
        device.poll_on(&[&energy(5)]).unwrap_err();
    }
}

#[test]
fn a_dead_meter_and_a_lost_request_with_the_other_bit_cost_no_second_read() {
    let mut device = Device::new(&[]);
    device.poll_on(&[ACK, &energy(1), &energy(2)]).unwrap();
    device.fail_beside(&[SILENCE]);
    assert_eq!(device.poll_on(&[&energy(3)]).unwrap(), "3 kWh");
    device.fail_beside(&[ACK, SILENCE]);
    assert_eq!(device.poll_on(&[&energy(4)]).unwrap(), "4 kWh");
}

#[test]
fn a_meter_that_answers_once_a_poll_is_still_read_and_soon_spared_second_reads() {
    let mut device = Device::new(&[]);
    for (count, requests) in [(1, 5), (2, 5), (3, 2)] {
        let shown = device.poll_on(&[ACK, &energy(count)]).unwrap();
        assert_eq!((shown, device.line.requests.len()), (format!("{count} kWh"), requests));
        // A new link doubts its first telegram again.
        device.meter.link = crate::Link::new(crate::Address::Primary(5));
    }
}
