//! The meters on M-Bus.

use std::time::Duration;

use crate::{
    Meter, Model,
    bcd::bcd,
    model::SECOND_TARIFF,
    request::{Framed, Heard},
};

const ACK: [u8; 1] = [0xE5];
const MAKER_VERSION_MEDIUM: [u8; 4] = [0x43, 0x4C, 0x16, 0x02];
const SELECTED: u8 = 0xFD;
const ALL_ANSWER: u8 = 0xFE;
const NONE_ANSWERS: u8 = 0xFF;
const INITIALISING: u8 = 0x10;
const TIME_TO_CONFIRM_RATE: Duration = Duration::from_secs(600);

pub(crate) fn frame(bytes: &[u8]) -> Framed {
    let (header, body) = match *bytes {
        [0x10, ..] => (1, 2),
        [0x68, length @ 3..=255, again, 0x68, ..] if length == again => (4, length.into()),
        [] | [0x68] | [0x68, _] | [0x68, _, _] => return Framed::Incomplete,
        _ => return Framed::Junk,
    };
    match bytes.get(header + body..header + body + 2) {
        None => Framed::Incomplete,
        Some(end) if end == [sum(&bytes[header..header + body]), 0x16] => {
            Framed::Request { body: header..header + body, length: header + body + 2 }
        }
        Some(_) => Framed::Junk,
    }
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>() as u8
}

/// `request` runs from the control field to the last byte of data.
pub(crate) fn respond(meter: &mut Meter, request: &[u8], heard: Heard) -> Option<Vec<u8>> {
    let state = &mut meter.mbus;
    state.on_trial.take_if(|(_, until)| heard.age > *until);
    let baud = state.on_trial.map(|(baud, _)| baud).or(state.baud).unwrap_or(heard.bus_baud);
    let (&[control, address], rest) =
        request.split_first_chunk().filter(|_| heard.baud == baud || meter.detects_rate)?;
    if let (0x53 | 0x73, SELECTED, [0x52, wanted @ ..]) = (control, address, rest) {
        state.is_selected = is_wanted(meter.id, wanted);
        state.last_reply.take_if(|_| state.is_selected);
        return state.is_selected.then(|| ACK.into());
    }
    let is_for_us = match address {
        SELECTED => state.is_selected,
        ALL_ANSWER | NONE_ANSWERS => true,
        _ => address == meter.address,
    };
    if !is_for_us {
        return None;
    }
    (state.baud, state.on_trial) = (Some(baud), None);
    let reply = match (control, rest) {
        (0x40, []) => {
            (state.last_reply, state.sends_second_telegram) = (None, false);
            state.is_selected &= address != SELECTED;
            ACK.into()
        }
        (0x4B | 0x5B | 0x6B | 0x7B, []) => read_out(meter, control, heard),
        (0x43 | 0x53 | 0x63 | 0x73, command) => {
            execute(meter, command, heard.age).map(|()| ACK.into())?
        }
        _ => return None,
    };
    (address != NONE_ANSWERS).then_some(reply)
}

/// `F` is a wildcard for a digit of the id, and `FF` for each other byte.
fn is_wanted(id: u32, wanted: &[u8]) -> bool {
    let Some((digits, rest)) = wanted.split_first_chunk().filter(|_| wanted.len() == 8) else {
        return false;
    };
    let digits = u32::from_le_bytes(*digits);
    (0..8).all(|place| [0xF, id >> (4 * place) & 0xF].contains(&(digits >> (4 * place) & 0xF)))
        && rest.iter().zip(MAKER_VERSION_MEDIUM).all(|(wanted, ours)| [0xFF, ours].contains(wanted))
}

fn execute(meter: &mut Meter, command: &[u8], age: Duration) -> Option<()> {
    let try_rate = |baud| Some((baud, age + TIME_TO_CONFIRM_RATE));
    match *command {
        [0x51, 0x01, 0x7A, address @ 0..=250] => meter.address = address,
        [0x50] => meter.mbus.access_number = 0,
        [0x50, 0x01] => meter.reset_partial(age),
        [0x50, 0x02] if meter.model == Model::Ale3 => meter.second_partial = 0,
        [0xB8..=0xBF] if meter.detects_rate => return None,
        [0xB8] => meter.mbus.on_trial = try_rate(300),
        [0xBB] => meter.mbus.on_trial = try_rate(2400),
        [0xBD] => meter.mbus.on_trial = try_rate(9600),
        _ => return None,
    }
    meter.mbus.last_reply = None;
    Some(())
}

/// A valid frame count bit that has not toggled asks for the last telegram again.
fn read_out(meter: &mut Meter, control: u8, Heard { age, is_misheard, .. }: Heard) -> Vec<u8> {
    let (count_bit, is_valid) = (control & 0x20 != 0, control & 0x10 != 0);
    let repeated = meter.mbus.last_reply.take().filter(|(last, _)| is_valid && *last == count_bit);
    let is_repeated = repeated.is_some();
    let reply = repeated.map(|(_, reply)| reply).or(meter.telegram.clone());
    let reply = reply.unwrap_or_else(|| telegram(meter, age));
    let state = &mut meter.mbus;
    state.was_misheard = is_misheard || is_repeated && state.was_misheard;
    match state.last_shown {
        Some(shown) if is_repeated && state.was_misheard => meter.sent.add(age, shown),
        _ if is_repeated => {}
        _ => state.last_shown = meter.sent.since(age).next().copied(),
    }
    meter.mbus.last_reply = Some((count_bit, reply.clone()));
    reply
}

fn telegram(meter: &mut Meter, age: Duration) -> Vec<u8> {
    let values = meter.values(age);
    let mut body = vec![0x08, meter.address, 0x72];
    body.extend(meter.id.to_le_bytes());
    body.extend(MAKER_VERSION_MEDIUM);
    body.extend([meter.mbus.access_number, meter.status, 0, 0]);
    meter.mbus.access_number = meter.mbus.access_number.wrapping_add(1);
    let phase = |number: u8, times: i16| {
        let volts = (values.voltage + u16::from(number.max(1)) - 1).to_le_bytes();
        let electric = [
            &[0x02, 0xFD, 0xC9, 0xFF, number][..],
            &volts,
            &[0x02, 0xFD, 0xDB, 0xFF, number],
            &values.current.to_le_bytes(),
        ]
        .concat();
        let [active, reactive] = [values.active_power, values.reactive_power]
            .map(|power| power.saturating_mul(times).to_le_bytes());
        [
            if number == 0 { &[][..] } else { &electric },
            &[0x02, 0xAC, 0xFF, number],
            &active,
            &[0x82, 0x40, 0xAC, 0xFF, number],
            &reactive,
        ]
        .concat()
    };
    let counter = |dife: u8, count| [&[0x8C, dife, 0x04][..], &bcd(count)].concat();
    let tariff_1 = [counter(0x10, values.total), counter(0x11, values.partial)].concat();
    meter.mbus.sends_second_telegram ^= true;
    let records = match meter.model {
        _ if meter.status & INITIALISING != 0 => Vec::new(),
        Model::Ald1 | Model::Ald1b5 => vec![tariff_1, phase(1, 1)],
        Model::Ale3 => {
            let tariff_2 =
                [counter(0x20, SECOND_TARIFF), counter(0x21, meter.second_partial)].concat();
            vec![
                tariff_1,
                tariff_2,
                phase(1, 1),
                phase(2, 1),
                phase(3, 1),
                vec![0x02, 0xFF, 0x68, 0, 0],
                phase(0, 3),
                vec![0x01, 0xFF, 0x13, 0],
            ]
        }
        // Energy, a flow temperature of 65.5 °C, and the mark that more follows.
        Model::Heat if meter.mbus.sends_second_telegram => {
            vec![vec![0x0C, 0x04], bcd(values.total).into(), vec![0x02, 0x5A, 0x8F, 0x02, 0x1F]]
        }
        // Volume in litres, and the stored date 2025-12-31.
        Model::Heat => {
            vec![vec![0x0C, 0x13], bcd(values.partial).into(), vec![0x42, 0x6C, 0x3F, 0x3C]]
        }
    };
    body[10] = if meter.model == Model::Heat { 0x04 } else { body[10] };
    body.extend(records.concat());
    [&[0x68, body.len() as u8, body.len() as u8, 0x68], &body[..], &[sum(&body), 0x16]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    const READ: [u8; 2] = [0x4B, 5];

    fn meter() -> Meter {
        Meter::new(5, 0x0012_3456, 1)
    }

    fn ask_at(meter: &mut Meter, request: &[u8], baud: u32, seconds: u64) -> Option<Vec<u8>> {
        respond(
            meter,
            request,
            Heard { age: Duration::from_secs(seconds), baud, bus_baud: 2400, is_misheard: false },
        )
    }

    fn ask(meter: &mut Meter, request: &[u8]) -> Option<Vec<u8>> {
        ask_at(meter, request, 2400, 0)
    }

    #[test]
    fn the_telegram_has_the_sheets_62_bytes_and_only_21_while_initialising() {
        let meter = &mut meter();
        let telegram = ask(meter, &READ).unwrap();
        assert_eq!(
            telegram[..13],
            [0x68, 0x38, 0x38, 0x68, 8, 5, 0x72, 0x56, 0x34, 0x12, 0, 0x43, 0x4C]
        );
        assert_eq!(telegram.len(), 62);
        meter.status = 0x10;
        assert_eq!(ask(meter, &READ).unwrap().len(), 21);
    }

    #[test]
    fn unknown_queries_other_addresses_and_other_rates_get_silence() {
        for request in [&[0x5A, 5][..], &[0x53, 5, 0x54], &[0x40, 6], &[0x40, 0xFF], &[0x5B, 0xFD]]
        {
            assert_eq!(ask(&mut meter(), request), None);
        }
        assert_eq!(ask_at(&mut meter(), &READ, 9600, 0), None);
    }

    #[test]
    fn an_untoggled_frame_count_bit_gets_the_old_telegram() {
        let meter = &mut meter();
        let access_numbers =
            [0x7B, 0x7B, 0x5B].map(|control| ask(meter, &[control, 5]).unwrap()[15]);
        assert_eq!(access_numbers, [0, 0, 1]);
    }

    #[test]
    fn the_sheets_commands_take_effect() {
        let meter = &mut meter();
        assert_ne!(ask(meter, &READ).unwrap()[29..33], [0; 4]);
        for command in [&[0x53, 5, 0x50][..], &[0x53, 5, 0x50, 1], &[0x53, 5, 0x51, 1, 0x7A, 9]] {
            assert_eq!(ask(meter, command).unwrap(), ACK);
        }
        let telegram = ask(meter, &[0x4B, 9]).unwrap();
        assert_eq!((telegram[5], telegram[15], &telegram[29..33]), (9, 0, &[0; 4][..]));
    }

    #[test]
    fn selection_takes_wildcards_and_another_id_deselects() {
        let meter = &mut meter();
        for (low_digits, is_selected) in [(0xF6, true), (0xF7, false)] {
            let select = [0x53, 0xFD, 0x52, low_digits, 0xFF, 0x12, 0xFF, 0x43, 0x4C, 0xFF, 2];
            assert_eq!(ask(meter, &select).is_some(), is_selected);
            assert_eq!(ask(meter, &[0x7B, 0xFD]).is_some(), is_selected);
        }
    }

    #[test]
    fn a_new_rate_is_kept_only_if_it_is_used_within_ten_minutes() {
        for (first_use, kept) in [(599, 9600), (601, 2400)] {
            let meter = &mut meter();
            assert_eq!(ask(meter, &[0x43, 5, 0xBD]).unwrap(), ACK);
            ask_at(meter, &READ, 9600, first_use);
            assert!(ask_at(meter, &READ, kept, 5000).is_some());
        }
    }
}
