//! What holds for any bytes.

use std::collections::BTreeSet;

use proptest::{collection::vec, prelude::*, sample::select};

use super::*;
use crate::{generic::decode, wire::value::hex};

/// Random bytes rarely parse, so these have the right lengths, and few enough codes to make twins.
fn record() -> impl Strategy<Value = Vec<u8>> {
    let codings =
        [(0u8, 0), (1, 1), (2, 2), (3, 3), (4, 4), (5, 4), (6, 6), (7, 8), (0xA, 2), (0xE, 6)];
    let vif = prop_oneof![
        select(vec![vec![0x86], vec![0xAB], vec![0xED], vec![0xFC, 2, b'2', b'_']]),
        (select(vec![0xFB, 0xFD]), 0x80..=0xFCu8).prop_map(|(table, code)| vec![table, code]),
        (0x80..=0xFAu8).prop_map(|code| vec![code]),
    ];
    let extensions = prop_oneof![Just(Vec::new()), vec(0x80..=0xFFu8, 0..8)];
    let data = vec(prop_oneof![any::<u8>(), select(vec![0, 0x7F, 0x80, 0xFF])], 8);
    (select(codings.to_vec()), select(vec![0, 0x10, 0x20, 0x41]), vif, extensions, data).prop_map(
        |((coding, length), dife, vif, extensions, data)| {
            [&[0x80 | coding, dife][..], &vif, &extensions, &[0], &data[..length]].concat()
        },
    )
}

fn records() -> impl Strategy<Value = String> {
    vec(record(), 0..9).prop_map(|records| hex(&records.concat(), ""))
}

fn has_sound_points(polled: &Polled) -> bool {
    let is_name = |name: &&str| {
        (1..=100).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let names = BTreeSet::from_iter(polled.names().into_iter().filter(is_name));
    let Marks { main_total, main_power, .. } = polled.marks();
    let fits = |(point, value): &(usize, Result<Value, String>)| {
        value.iter().all(|value| {
            value.kind() == polled.points()[*point].kind
                && !value.to_string().contains(char::is_control)
        })
    };
    names.len() == polled.points().len()
        && main_total.iter().chain(main_power).all(|name| names.contains(name.as_str()))
        && polled.0.values.iter().all(fits)
}

proptest! {
    #![proptest_config(scanloop_test_support::seeded())]

    #[test]
    fn any_telegram_decodes_or_fails_without_a_panic(bytes in vec(any::<u8>(), 0..252)) {
        for ci in [0x70, 0x72, 0x73, 0x76, 0x77, 0x78, 0x7A] {
            for data in [&bytes[..], &bytes[..bytes.len().min(16)]] {
                prop_assert_eq!(decode(&Frame::Long { control: 8, address: 1, ci, data }.emit()).len(), 1);
            }
        }
    }

    #[test]
    fn any_record_has_a_name_that_users_can_write(record in vec(any::<u8>(), 2..24)) {
        if let Ok(polled) = Device::new(&[]).read(HEAT, &(hex(&record, "") + &"2F".repeat(200))) {
            prop_assert!(has_sound_points(&polled), "{polled:?}");
        }
    }

    #[test]
    fn points_keep_their_names_and_places_whatever_comes_later(first in records(), second in records()) {
        let mut device = Device::new(&[]);
        let [before, after] = [first, second].map(|records| device.read(0x02, &records).unwrap());
        prop_assert!(has_sound_points(&before) && has_sound_points(&after), "{after:?}");
        prop_assert!(after.points().starts_with(before.points()));
    }

    #[test]
    fn a_whole_number_is_read_back_in_either_byte_order(litres in 0..i32::MAX) {
        for (header, data) in [
            ("72 78563412 2D2C", litres.to_le_bytes()),
            ("76 12345678 2C2D", litres.to_be_bytes()),
        ] {
            let reply = reply_from(5, &format!("{header} 01 07 00 00 0000 04 16 {}", hex(&data, "")));
            let polled = Device::new(&[]).poll(&[ACK, &reply]).unwrap();
            prop_assert_eq!(polled.shown("volume"), format!("{litres} m^3"));
        }
    }
}
