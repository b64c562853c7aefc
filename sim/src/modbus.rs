//! The meters on Modbus, and a gateway that puts them on Modbus TCP.

use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};

use crate::{
    Meter, Model, Said, Shown,
    link_state::ModbusState,
    model::SECOND_TARIFF,
    request::{Framed, Heard},
};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
const RATES: [u32; 7] = [2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200];
const REQUESTS_TO_DETECT_A_RATE: u8 = 2;
const BROADCAST: u8 = 0;
const MOST_REGISTERS: usize = 20;

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;

pub(crate) fn frame_rtu(bytes: &[u8]) -> Framed {
    let (length, is_known) = match *bytes {
        [_, 1..=6, ..] => (8, true),
        [_, 15 | 16, _, _, _, _, data, ..] => (9 + usize::from(data), true),
        [_, 15 | 16, ..] => return Framed::Incomplete,
        // Any other function ends where the checksum fits.
        _ => (bytes.len().max(4), bytes.len() > 256),
    };
    match bytes.get(..length) {
        Some(frame) if has_right_crc(frame) => Framed::Request { body: 0..length - 2, length },
        Some(_) if is_known => Framed::Junk,
        _ => Framed::Incomplete,
    }
}

pub(crate) fn frame_tcp(bytes: &[u8]) -> Framed {
    match *bytes {
        [_, _, 0, 0, 0, body @ 2..=255, ..] if bytes.len() >= 6 + usize::from(body) => {
            let length = 6 + usize::from(body);
            Framed::Request { body: 6..length, length }
        }
        [_, _, 0, 0, 0, 2..=255, ..] => Framed::Incomplete,
        _ if bytes.len() < 6 => Framed::Incomplete,
        _ => Framed::Junk,
    }
}

pub(crate) fn has_right_crc(frame: &[u8]) -> bool {
    CRC.checksum(frame) == 0
}

pub(crate) fn wrap_rtu(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(CRC.checksum(&body).to_le_bytes());
    body
}

pub(crate) fn wrap_tcp(request: &[u8], body: &[u8]) -> Vec<u8> {
    [&request[..4], &(body.len() as u16).to_be_bytes(), body].concat()
}

/// The request and the reply are an address and a PDU. A meter has the address 0 only as a unit on TCP.
pub(crate) fn respond(meter: &mut Meter, request: &[u8], heard: Heard) -> Option<Vec<u8>> {
    let (&[address, function], data) = request.split_first_chunk()?;
    let is_broadcast = address == BROADCAST && meter.address != BROADCAST;
    if !meter.modbus.tunes_to(heard.baud) || ![meter.address, BROADCAST].contains(&address) {
        return None;
    }
    let outcome = match function {
        3 => read(meter, data, heard),
        16 => write(meter, data, is_broadcast, heard.age),
        _ => Err(ILLEGAL_FUNCTION),
    };
    (!is_broadcast).then(|| match outcome {
        Ok(data) => [vec![address, function], data].concat(),
        Err(exception) => vec![address, function | 0x80, exception],
    })
}

impl ModbusState {
    fn tunes_to(&mut self, baud: u32) -> bool {
        self.is_stranded |= (self.baud, baud) == (Some(2400), 115_200);
        if self.is_stranded || !RATES.contains(&baud) {
            return false;
        }
        if self.baud.is_some_and(|own| own != baud)
            && self.requests_at_another_rate < REQUESTS_TO_DETECT_A_RATE
        {
            self.requests_at_another_rate += 1;
            return false;
        }
        (self.baud, self.requests_at_another_rate) = (Some(baud), 0);
        true
    }
}

fn read(meter: &mut Meter, data: &[u8], heard: Heard) -> Result<Vec<u8>, u8> {
    let &[start_high, start_low, count_high, count_low] = data else { return Err(ILLEGAL_VALUE) };
    let [start, count] = [[start_high, start_low], [count_high, count_low]]
        .map(|word| usize::from(u16::from_be_bytes(word)));
    if count == 0 {
        return Err(ILLEGAL_VALUE);
    }
    let lacks_counters = meter.lacks_counters || meter.modbus.owes_markers;
    let shown = Shown { lacks_counters, ..meter.measure(heard.age) };
    let all = registers(meter, shown, heard);
    let wanted = all.get(2 * start..2 * (start + count)).filter(|_| count <= MOST_REGISTERS);
    let reply = [&[2 * count as u8], wanted.ok_or(ILLEGAL_ADDRESS)?].concat();
    if !heard.is_misheard {
        meter.transcript.add(heard.age, Said::Meter(shown));
    }
    Ok(reply)
}

/// The bytes of R1 to R40, or to R52.
fn registers(meter: &Meter, shown: Shown, heard: Heard) -> Vec<u8> {
    let Shown { values, lacks_counters, .. } = shown;
    let contents: [(usize, &[u8]); 16] = [
        (1, &[0, 11]),
        (2, &[0, 40]),
        (4, &heard.baud.to_be_bytes()),
        (7, b"ALD1D5FD00A     "),
        (15, &[0, 11]),
        (16, &meter.id.to_be_bytes()),
        (23, &[0, 60]),
        (24, &[0, meter.address]),
        (25, &[0, meter.status]),
        (28, &values.total.to_be_bytes()),
        (30, &values.partial.to_be_bytes()),
        (36, &values.voltage.to_be_bytes()),
        (37, &values.current.to_be_bytes()),
        (38, &values.active_power.to_be_bytes()),
        (39, &values.reactive_power.to_be_bytes()),
        (40, &values.cos_phi.to_be_bytes()),
    ];
    let mut all = vec![0; 80];
    for (register, bytes) in contents {
        all[2 * (register - 1)..][..bytes.len()].copy_from_slice(bytes);
    }
    match meter.model {
        Model::Ald1b5 => all[16] = b'B',
        Model::Ale3 => {
            (all[3], all[14], all[15]) = (52, b'E', b'3');
            all[62..70].copy_from_slice(
                [SECOND_TARIFF, meter.second_partial].map(u32::to_be_bytes).as_flattened(),
            );
            for more_volts in 1..=2 {
                all.extend((values.voltage + more_volts).to_be_bytes());
                all.extend_from_within(72..80);
            }
            all.extend(
                [values.active_power, values.reactive_power]
                    .map(|power| power.saturating_mul(3).to_be_bytes())
                    .as_flattened(),
            );
        }
        Model::Ald1 | Model::Heat | Model::Water | Model::Logger => {}
    }
    if lacks_counters {
        // R28 to R31, or to R35.
        all[54..if meter.model == Model::Ale3 { 70 } else { 62 }].fill(0xFF);
    }
    all
}

fn write(meter: &mut Meter, data: &[u8], is_broadcast: bool, age: Duration) -> Result<Vec<u8>, u8> {
    match *data {
        [0, 23, 0, 1, 2, 0, address @ 1..=247] if !is_broadcast => meter.address = address,
        [0, 29, 0, 2, 4, 0, 0, 0, 0] => meter.reset_partial(age),
        [0, 33, 0, 2, 4, 0, 0, 0, 0] if meter.model == Model::Ale3 => meter.second_partial = 0,
        [0, 23, 0, 1, ..] | [0, 29, 0, 2, ..] => return Err(ILLEGAL_VALUE),
        _ => return Err(ILLEGAL_ADDRESS),
    }
    Ok(data[..4].to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(meter: &mut Meter, request: &[u8], baud: u32) -> Option<Vec<u8>> {
        respond(
            meter,
            request,
            Heard { age: Duration::ZERO, baud, bus_baud: 19_200, is_misheard: false },
        )
    }

    #[test]
    fn the_three_exceptions_come_where_the_sheet_says() {
        let cases: [(&[u8], [u8; 3]); 6] = [
            (&[1, 4, 0, 0, 0, 1], [1, 0x84, 1]),
            (&[1, 3, 0, 0, 0, 21], [1, 0x83, 2]),
            (&[1, 3, 0, 39, 0, 2], [1, 0x83, 2]),
            (&[1, 16, 0, 29, 0, 1, 2, 0, 0], [1, 0x90, 2]),
            (&[1, 16, 0, 29, 0, 2, 4, 0, 0, 0, 1], [1, 0x90, 3]),
            (&[1, 16, 0, 23, 0, 1, 2, 0, 248], [1, 0x90, 3]),
        ];
        for (request, exception) in cases {
            assert_eq!(ask(&mut Meter::new(1, 1, 1), request, 9600).unwrap(), exception);
        }
        assert_eq!(ask(&mut Meter::new(1, 1, 1), &[1, 3, 0, 20, 0, 20], 9600).unwrap().len(), 43);
    }

    #[test]
    fn a_broadcast_resets_the_partial_counter_in_silence_but_sets_no_address() {
        let meter = &mut Meter::new(1, 1, 1);
        assert_eq!(ask(meter, &[0, 16, 0, 23, 0, 1, 2, 0, 9], 9600), None);
        assert_eq!(ask(meter, &[0, 16, 0, 29, 0, 2, 4, 0, 0, 0, 0], 9600), None);
        assert_eq!(ask(meter, &[1, 3, 0, 29, 0, 2], 9600).unwrap(), [1, 3, 4, 0, 0, 0, 0]);
    }

    #[test]
    fn a_new_rate_is_detected_after_a_few_requests_but_for_the_one_jump() {
        for (from, detects) in [(9600, true), (2400, false)] {
            let meter = &mut Meter::new(1, 1, 1);
            let replies =
                [from, 115_200, 115_200, 115_200].map(|baud| ask(meter, &[1, 3, 0, 3, 0, 2], baud));
            assert_eq!(replies.each_ref().map(Option::is_some), [true, false, false, detects]);
            // The sheet's example: 1 and 49664.
            assert!(!detects || replies[3] == Some(vec![1, 3, 4, 0, 1, 0xC2, 0]));
        }
    }
}
